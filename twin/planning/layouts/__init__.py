"""Search plant layouts: which machines, in which order, are worth buying.

``study.load_study`` reads a study, ``search.search`` ranks its candidates in steady state,
``trials`` puts the leaders to harder tests, and ``export.candidate`` makes a plant of any of them.
"""
