"""Answers from results: sensitivity, scenario discovery, accounts and exports."""
