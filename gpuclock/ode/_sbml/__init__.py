"""SBML, through libSBML: `read.py` and `write.py`, and the parts of the reader."""
