"""What is true of a problem, where its trouble is, and why a solver stalls on it.

`pipeline.py` takes a problem through six stages, each of which returns data: `read`, `solve`,
`reduce`, `verify`, `classify` and `render`. All of them draw on the one `Budget`.
"""
