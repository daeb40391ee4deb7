from .folder import notebook_html as notebook_html
from .folder import write_folder as write_folder
from .plots import data_plot as data_plot
from .plots import score_plot as score_plot
from .plots import support_plot as support_plot
from .plots import trajectory_plot as trajectory_plot
from .summary import summary_text as summary_text
from .time_courses import fit_plot as fit_plot
