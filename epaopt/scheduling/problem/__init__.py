"""The scheduling question, apart from any way to answer it.

`reading` turns the options into a `Problem`, once. Its `requirements` hold the `limits`, in each case that an answer
must hold in; for a standing policy the `long_run` is one. A `policy` decides the pumps, with `guards` and the model's
own `protections`, and `writing` puts it into the file.
"""
