"""Judge the units and frames that files claim.

A stated unit or frame is checked against the header, the size of a head and what images show.
Where that leaves one reading, it is taken, with a remark if it is not the stated one. Where it
leaves two, or none, the input is refused.
"""
