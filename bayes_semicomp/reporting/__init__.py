"""Tables, the methods paragraph and the HTML report."""
