"""Regression with ARIMA errors, identified automatically in the manner of TRAMO.

Every polynomial is an array from lag 0, so AR and MA alike read `1 + cB + ...`.
"""
