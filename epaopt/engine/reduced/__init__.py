"""How one of EPANET's solutions answers to a change, some fifty times faster than EPANET can say.

The `skeleton` is the network without its branches, and with pipes in series joined. `newton` solves it by the global
gradient algorithm, on the sparse factors of `cholesky`. Each solve starts from a solution of EPANET's, and keeps what
that differs by from the skeleton's own laws, so only the *change* is approximate. `network` is the way in.
"""
