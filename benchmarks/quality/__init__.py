"""Errors of the estimators and samplers, and scores of trained models."""
