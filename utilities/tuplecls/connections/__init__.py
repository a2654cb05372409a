# SPDX-License-Identifier: Apache-2.0
"""Benchmarks of conntrack under load, on the compute node of cloud.py."""
