/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_MODEL_RULE_FILE_H
#define CLSBENCH_MODEL_RULE_FILE_H 1

/* A file of rules in any of the formats that ovs-clsbench reads. */

#include "openvswitch/shash.h"
#include "simap.h"
#include "utilities/clsbench/model/rule-set.h"

enum rule_format {
    RULES_UNKNOWN,
    RULES_CLASSBENCH,
    RULES_OPENFLOW,             /* For or from ovs-ofctl. */
    RULES_DATAPATH,             /* Megaflows from dpctl/dump-flows. */
};

/* Who holds a megaflow, as far as a dump tells. */
enum flow_holder {
    HOLDER_UNKNOWN,
    HOLDER_USERSPACE,
    HOLDER_KERNEL,
    HOLDER_HARDWARE,
    N_HOLDERS
};

struct rule_file {
    enum rule_format format;

    /* A "struct rule_set" for each classifier that a switch would use.  Its
     * name is the OpenFlow table or, for megaflows, the input port, as the
     * file spells it.  No set is empty.  Megaflows that several PMD threads
     * share count once. */
    struct shash sets;
    size_t n_flows;             /* In all the sets. */
    double n_packets, n_bytes;  /* Of all those. */

    struct simap port_numbers;  /* Made up, for OpenFlow ports with names. */

    size_t n_merged;            /* Rules that took the place of their like. */
    size_t n_in_band;           /* Flows for in-band control. */
    size_t n_held[N_HOLDERS];   /* Megaflows. */
};

void rule_file_init(struct rule_file *);
void rule_file_destroy(struct rule_file *);

const struct shash_node *rule_file_largest_set(const struct rule_file *);
const struct shash_node **rule_file_sort_sets(const struct rule_file *);
const char *rule_file_why_no_gain(const struct rule_file *);

/* For the parsers. */
char *rule_file_add(struct rule_file *, const char *set_name,
                    const struct match *, const struct rule_attrs *)
    OVS_WARN_UNUSED_RESULT;

#endif /* clsbench/model/rule-file.h */
