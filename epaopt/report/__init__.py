"""Tables, charts, the terminal and the HTML page. They are given sentences and figures, and know no command."""
