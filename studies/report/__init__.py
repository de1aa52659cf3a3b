"""The HTML reports: one file each, that works offline and begins with its answer.

`writing` picks the page for a log, a study or a network, and `page` has the parts that all pages share. `explorer`
is the part of a page in which the reader follows trains. A figure that is also of use in a paper belongs in `plots`.
"""
