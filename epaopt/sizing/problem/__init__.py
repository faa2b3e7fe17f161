"""The sizing question, apart from any way to answer it: pipes, catalogue, limits, load cases and station."""
