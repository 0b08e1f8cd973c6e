"""What each notebook contributes to the working paper: sentences, equations, figures and tables, as plain data."""
