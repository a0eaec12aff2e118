"""Remedial plans, LOLP and EES, and the sequence of classes."""
