"""From the four layouts of input to a cohort's data, with an audit of every row and amount."""
