# SPDX-License-Identifier: Apache-2.0
"""Benchmarks of a switch that has many connections."""
