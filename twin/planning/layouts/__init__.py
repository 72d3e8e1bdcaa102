"""Search plant layouts: which machines, in which order, are worth buying.

``study.load_study`` reads a study, ``search.search`` ranks its candidates in steady state,
``trials`` tests the robustness of the best, and ``export.candidate`` makes a plant of any of them.
"""
