/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_SAVE_H
#define CLSBENCH_SAVE_H 1

/* Writes rules and packets for a switch.  A 'file_name' of "-" is standard
 * output.  These functions exit on failure. */

struct rule_set;
struct trace;

void save_check_distinct(const char *other, const char *output);
void save_check_pcap(const char *file_name);

void save_flows(const struct rule_set *, const char *file_name);
void save_pcap(const struct trace *, const char *file_name);

#endif /* clsbench/save.h */
