"""The script that Streamlit runs for ``twin train``."""

import sys

from twin.dashboard.training.page import main

main(*sys.argv[1:])
