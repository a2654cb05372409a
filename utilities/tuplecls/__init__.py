# SPDX-License-Identifier: Apache-2.0
"""The demo, the benchmarks, and what they and the tests run switches with."""
