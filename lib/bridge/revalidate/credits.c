/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/revalidate/credits.h"

#include "changes/log.h"
#include "ofproto/ofproto-dpif.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"

static bool
is_pair(const struct xc_entry *e)
{
    return (e[0].type == XC_TABLE && e[0].table.match && e[1].type == XC_RULE
            && e[1].rule->up.ofproto == &e[0].table.ofproto->up
            && e[1].rule->up.table_id == e[0].table.id);
}

void
credits_pack(struct xlate_cache *xcache)
{
    struct xc_entry *entries = xcache->entries.data;
    size_t n = xcache->entries.size / sizeof *entries;
    size_t n_kept = 0;

    for (size_t i = 0; i < n;) {
        struct rule_dpif **rules;
        size_t n_rules = 0;

        while (i + 2 * n_rules + 1 < n && is_pair(&entries[i + 2 * n_rules])) {
            n_rules++;
        }
        if (!n_rules) {
            entries[n_kept++] = entries[i++];
            continue;
        }

        /* A flow holds a reference to its bridge. */
        rules = xmalloc(n_rules * sizeof *rules);
        for (size_t j = 0; j < n_rules; j++, i += 2) {
            xlate_cache_clear_entry(&entries[i]);
            rules[j] = entries[i + 1].rule;
        }
        entries[n_kept++] = (struct xc_entry) {
            .type = XC_RULES, .rules = { rules, n_rules },
        };
    }

    /* A copy leaves the large buffer whole, for the next translation. */
    if (n_kept < n) {
        struct ofpbuf large = xcache->entries;

        ofpbuf_init(&xcache->entries, n_kept * sizeof *entries);
        ofpbuf_put(&xcache->entries, entries, n_kept * sizeof *entries);
        ofpbuf_uninit(&large);
    }
}

/* Keeps 'xcache', which was right at 'serial', from moving a host back to the
 * port that it has left since.  It still renews the MACs of the others. */
void
credits_drop_moved_macs(struct xlate_cache *xcache,
                        const struct change_log *log, uint64_t serial)
{
    struct xc_entry *entries = xcache->entries.data;
    size_t n_kept = 0;

    for (size_t i = 0; i < xcache->entries.size / sizeof *entries; i++) {
        if (entries[i].type == XC_NORMAL
            && change_log_has_mac(log, serial, entries[i].normal.dl_src)) {
            xlate_cache_clear_entry(&entries[i]);
        } else {
            entries[n_kept++] = entries[i];
        }
    }
    xcache->entries.size = n_kept * sizeof *entries;
}

void
credits_push(const struct xc_entry *entry, const struct dpif_flow_stats *stats,
             bool offloaded)
{
    for (size_t i = 0; i < entry->rules.n; i++) {
        OVS_PREFETCH_WRITE(&entry->rules.rules[i]->stats_mutex);
        OVS_PREFETCH(&entry->rules.rules[i]->up.ofproto);
    }
    for (size_t i = 0; i < entry->rules.n; i++) {
        struct rule_dpif *rule = entry->rules.rules[i];

        ofproto_dpif_credit_table_stats(
            CONTAINER_OF(rule->up.ofproto, struct ofproto_dpif, up),
            rule->up.table_id, stats->n_packets, 0);
        rule_dpif_credit_stats(rule, stats, offloaded);
    }
}

void
credits_clear(struct xc_entry *entry)
{
    for (size_t i = 0; i < entry->rules.n; i++) {
        ofproto_rule_unref(&entry->rules.rules[i]->up);
    }
    free(entry->rules.rules);
}
