"""`upgrade`: what to build, and how to run it then.

The `problem` lists what is on offer, and writes any design as a file. `trials` run that file in stock EPANET, in every
case. The `search` changes works and trigger levels, and has a program choose the pipes. `answer` reports.
"""
