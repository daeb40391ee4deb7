"""Ten published clocks, with the genes and the light that a user would choose for each."""

from pathlib import Path
from typing import Any

import gpuclock as gc

CLOCKS: dict[str, dict[str, Any]] = {
    "ueda2001": {"genes": {"per": "Perm", "tim": "Timm", "clk": "Clkm"}},
    "leloup2003": {"genes": {"Per": "species_7", "Cry": "species_5", "Bmal1": "species_0"}},
    "locke2006": {
        "genes": {"LHY": "cLm", "TOC1": "cTm", "X": "cXm", "Y": "cYm", "PRR": "cAm"},
        "light": {"light": "L"},
    },
    "xie2007": {"genes": {"per": "perm", "tim": "timm", "clk": "clkm", "vri": "vrim", "pdp1": "pdpm"}},
    "beckerweimann2004": {"genes": {"Per2": "y1", "PER2": "y3", "Bmal1": "y4", "BMAL1": "y7"}},
    "leloup1998": {
        "genes": {"per": "M_P", "tim": "M_T", "PER-TIM": "CN"},
        "light": {"v_dT": "v_dT_dark * (1 + (v_dT_fac - 1) * L)"},
    },
    "akman2008": {
        "genes": {"frq": "MF", "FRQ": "Frq_tot", "wc-1": "MW", "WC-1": "WC1_tot"},
        "light": {"amp": "L", "dawn": "-1", "dusk": "25"},  # its own window of light is opened to the whole day
    },
    "leloup1999": {"genes": {"frq": "M", "FRQ": "FC + FN"}},
    "troein2011": {"genes": {"TOC1": "toc1_mrna", "CCA1": "cca1_mrna"}, "light": {"LD1212": "L"}, "free_run": "LL"},
    "gould2013": {
        "genes": {
            "LHY": "cL_m",
            "TOC1": "cT_m",
            "Y": "cY_m",
            "PRR9": "cP9_m",
            "PRR7": "cP7_m",
            "PRR5": "cNI_m",
            "GI": "cG_m",
        },
        "light": {"L": "L"},
        "free_run": "LL",
    },
}


def path_of(folder: Path, name: str) -> Path:
    return next(folder.glob(f"*_{name}.xml"))


def read_clock(folder: Path, name: str) -> gc.ode.Model:
    return gc.ode.read_sbml(path_of(folder, name), **CLOCKS[name])
