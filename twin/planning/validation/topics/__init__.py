"""Each module here is one topic of ``twin validate``, and is found by itself. It has:

- ``TITLE``, its heading in the table;
- ``rows()``, which computes and yields its ``ValidationRow``s in a second or two;
- optionally ``NOTE``, a few sentences on method and limits, and ``GAPS``, a sequence of ``Gap``s.
"""
