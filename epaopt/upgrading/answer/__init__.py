"""The result of `upgrade`, with its bill of quantities, sentences and charts."""
