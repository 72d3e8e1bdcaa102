"""The script that Streamlit runs for ``twin dashboard``."""

import sys

from twin.dashboard.console import main

main(*sys.argv[1:])
