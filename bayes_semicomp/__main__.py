"""``python -m bayes_semicomp`` runs the command line."""

import sys

from .cli.main import program

sys.exit(program())
