"""How the commands show their answers: tables, sentences and plots."""
