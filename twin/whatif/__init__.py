"""What-if: run a recorded period again, or look ahead, with a change. Begin at ``study.py``."""
