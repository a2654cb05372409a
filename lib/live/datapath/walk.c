/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/walk.h"

#include "datapath/dpif-netdev-compat.h"
#include "dp-packet.h"
#include "live/action.h"
#include "live/datapath/search.h"

#define RECIRC_IDX (offsetof(struct flow, recirc_id) / sizeof(uint64_t))
#define RECIRC_OFS (offsetof(struct flow, recirc_id) % sizeof(uint64_t))
BUILD_ASSERT_DECL(RECIRC_IDX < MAP_T_BITS);

/* What a packet's search found. */
struct step {
    struct live_table *table;
    struct live_entry *entry;           /* NULL for a miss. */
};

struct walk {
    struct live_walker *walker;
    struct live_batch *batch;
    uint32_t pending;

    struct live_hop *hops[TCLS_MAX_BATCH];
    uint32_t questions[TCLS_MAX_BATCH];
    uint8_t n_steps[TCLS_MAX_BATCH];
    struct step steps[LIVE_MAX_STEPS][TCLS_MAX_BATCH];
};

void
live_walker_init(struct live_walker *walker)
{
    static atomic_count n_walkers = ATOMIC_COUNT_INIT(0);

    memset(walker, 0, sizeof *walker);
    live_tally_init(&walker->tally);
    walker->stripe = atomic_count_inc(&n_walkers) % LIVE_N_STRIPES;
}

static void
hop_set_flow(struct live_hop *hop, struct dp_netdev_flow *flow)
{
    if (hop->flow) {
        dp_netdev_flow_unref(hop->flow);
    }
    hop->flow = flow && ovs_refcount_try_ref_rcu(&flow->ref_cnt) ? flow : NULL;
    hop->batch = 0;
    hop->may_replace = !hop->flow;
}

void
live_walker_destroy(struct live_walker *walker)
{
    for (size_t i = 0; i < LIVE_N_HOPS; i++) {
        hop_set_flow(&walker->hops[i], NULL);
    }
    live_tally_destroy(&walker->tally);
}

/* Copies 'src' to 'dst', with 'path' as its recirculation ID. */
void
live_key_mark(struct netdev_flow_key *dst, const struct netdev_flow_key *src,
              uint32_t path)
{
    const uint64_t *from = miniflow_get_values(&src->mf);
    uint64_t *to = miniflow_values(&dst->mf);
    map_t low = src->mf.map.bits[0];
    size_t n_before = count_1bits(low & ((MAP_1 << RECIRC_IDX) - 1));
    size_t n = miniflow_n_values(&src->mf);
    bool had = low >> RECIRC_IDX & 1;

    dst->mf.map = src->mf.map;
    dst->mf.map.bits[0] |= MAP_1 << RECIRC_IDX;
    dst->hash = src->hash;
    dst->len = netdev_flow_key_size(n + !had);
    to[n_before] = 0;
    for (size_t i = 0; i < n; i++) {
        to[i + (i >= n_before && !had)] = from[i];
    }
    memcpy((char *) &to[n_before] + RECIRC_OFS, &path, sizeof path);
}

/* Summing up a batch.
 *
 * Live megaflows are wide, so mostly one of them matches all the packets that
 * come to its path.  That takes one comparison to find out, not a lookup for
 * each packet. */

/* Adds to the summary those packets in 'map' that have the same headers as the
 * first, and returns them. */
static uint32_t
sum_up_alike(struct live_batch *batch, uint32_t map, bool is_first)
{
    const struct miniflow *first = &batch->keys[raw_ctz(map)]->mf;
    const uint64_t *values = miniflow_get_values(first);
    size_t n = miniflow_n_values(first);
    uint64_t differ[FLOW_U64S];
    uint32_t alike = 0;
    size_t i, idx;

    memset(differ, 0, n * sizeof *differ);
    ULLONG_FOR_EACH_1 (i, map) {
        const map_t *maps = batch->keys[i]->mf.map.bits;

        alike |= (uint32_t) !((maps[0] ^ first->map.bits[0])
                              | (maps[1] ^ first->map.bits[1])) << i;
    }
    for (size_t j = 0; j < n; j += 2) {
        size_t k = MIN(j + 1, n - 1);
        uint64_t a = 0, b = 0;

        ULLONG_FOR_EACH_1 (i, alike) {
            const uint64_t *other = miniflow_get_values(&batch->keys[i]->mf);

            a |= other[j] ^ values[j];
            b |= other[k] ^ values[k];
        }
        differ[j] = a;
        differ[k] = b;
    }

    i = 0;
    FLOWMAP_FOR_EACH_INDEX (idx, first->map) {
        batch->any[idx] |= values[i] | differ[i];
        batch->all[idx] = ((is_first ? UINT64_MAX : batch->all[idx])
                           & values[i] & ~differ[i]);
        i++;
    }
    batch->common = (is_first ? first->map
                     : flowmap_and(batch->common, first->map));
    return alike;
}

/* Prepares 'batch' for walks of the packets in 'map', or of some of them. */
void
live_batch_start(struct live_walker *walker, struct live_batch *batch,
                 uint32_t map)
{
    batch->number = ++walker->n_batches;
    memset(batch->any, 0, sizeof batch->any);
    memset(batch->all, 0, sizeof batch->all);
    for (uint32_t left = map; left;) {
        left &= ~sum_up_alike(batch, left, left == map);
    }
}

/* Returns true if all of 'batch' matches 'flow' but for the path. */
static bool
all_match(const struct live_batch *batch, const struct dp_netdev_flow *flow)
{
    static const union {
        uint32_t halves[2];
        uint64_t word;
    } not_path = { .halves[!(RECIRC_OFS / 4)] = UINT32_MAX };
    const uint64_t *masks = miniflow_get_values(&flow->cr.mask->mf);
    const uint64_t *values = miniflow_get_values(&flow->cr.flow.mf);
    uint64_t wrong = 0;
    size_t idx;

    FLOWMAP_FOR_EACH_INDEX (idx, flow->cr.flow.mf.map) {
        uint64_t all = (flowmap_is_set(&batch->common, idx) ? batch->all[idx]
                        : 0);
        uint64_t mask = *masks++ & (idx == RECIRC_IDX ? not_path.word
                                    : UINT64_MAX);

        wrong |= ((batch->any[idx] ^ *values) | (all ^ *values)) & mask;
        values++;
    }
    return !wrong;
}

/* Hops. */

/* Finds or makes the path that 'hop' leads to.  Returns false if something on
 * the way has gone. */
static bool
hop_resolve(struct live_hop *hop, long long int now)
{
    struct live_key key = {
        .kind = hop->from ? LIVE_PATH : LIVE_ROOT,
        .parent = hop->from ? live_node_find(hop->from) : NULL,
        .question = hop->from ? live_node_find(hop->question) : NULL,
        .value = hop->answer,
        .generation = hop->generation,
    };
    struct live_node *node = NULL;

    if (!hop->from || (key.parent && key.question)) {
        node = live_node_get(&key, now);
    }
    if (!node || node->id != hop->to) {
        hop_set_flow(hop, NULL);
    }
    hop->to = node ? node->id : 0;
    hop->touched = now;
    hop->may_replace = true;
    return node;
}

/* Moves packet 'i' to the path on which 'question' has 'answer'.  Returns
 * false if there is none. */
static inline ALWAYS_INLINE bool
advance(struct walk *w, size_t i, uint32_t question, uint64_t answer,
        ovs_version_t generation)
{
    struct live_batch *batch = w->batch;
    uint32_t from = batch->paths[i];
    uint64_t sum = (answer + ((uint64_t) from << 20)
                    + ((uint64_t) odp_to_u32(batch->in_port) << 42));
    struct live_hop *hop
        = &w->walker->hops[sum * UINT64_C(0x9e3779b97f4a7c15) >> 54];

    BUILD_ASSERT(LIVE_N_HOPS == 1 << 10);
    if (OVS_UNLIKELY(hop->from != from || hop->question != question
                     || hop->answer != answer || hop->generation != generation
                     || hop->in_port != batch->in_port)) {
        hop_set_flow(hop, NULL);
        *hop = (struct live_hop) {
            .from = from, .question = question, .answer = answer,
            .generation = generation, .in_port = batch->in_port,
        };
    }
    if (hop->batch != batch->number) {
        if (OVS_UNLIKELY(!hop->to || batch->now - hop->touched > LIVE_TOUCH_MS)
            && !hop_resolve(hop, batch->now)) {
            return false;
        }
        if (OVS_UNLIKELY(hop->flow && hop->flow->dead)) {
            hop_set_flow(hop, NULL);
        }
        hop->fits = hop->flow && all_match(batch, hop->flow);
        hop->batch = batch->number;
    }

    w->hops[i] = hop;
    batch->paths[i] = hop->to;
    batch->flows[i] = hop->fits ? hop->flow : NULL;
    return true;
}

/* Megaflows. */

/* Looks up the packets in 'map' with their paths, and returns the misses. */
static uint32_t
look_up_flows(struct walk *w, uint32_t map)
{
    const struct netdev_flow_key *keys[TCLS_MAX_BATCH];
    struct dpcls_rule *rules[TCLS_MAX_BATCH];
    struct live_batch *batch = w->batch;
    uint32_t misses = 0;
    size_t n = 0;
    size_t i;

    if (!batch->cls) {
        return map;
    }
    ULLONG_FOR_EACH_1 (i, map) {
        live_key_mark(&w->walker->marked[n], batch->keys[i], batch->paths[i]);
        keys[n] = &w->walker->marked[n];
        n++;
    }
    dpcls_lookup(batch->cls, keys, rules, n, NULL);

    n = 0;
    ULLONG_FOR_EACH_1 (i, map) {
        struct live_hop *hop = w->hops[i];
        struct dpcls_rule *rule = rules[n++];

        if (!rule) {
            misses |= UINT32_C(1) << i;
            continue;
        }
        batch->flows[i] = CONTAINER_OF(rule, struct dp_netdev_flow, cr);
        if (hop->may_replace && hop->to == batch->paths[i]
            && hop->in_port == batch->in_port) {
            hop_set_flow(hop, batch->flows[i]);
        }
    }
    return misses;
}

/* Finds each pending packet's megaflow, and the question in it if any. */
static void
find_flows(struct walk *w, struct live_result *result)
{
    struct live_batch *batch = w->batch;
    struct dp_netdev_flow *last = NULL;
    uint32_t unknown = 0, question = 0;
    bool asks = false;
    size_t i;

    ULLONG_FOR_EACH_1 (i, w->pending) {
        unknown |= (uint32_t) !batch->flows[i] << i;
    }
    if (unknown) {
        uint32_t misses = look_up_flows(w, unknown);

        result->stuck |= misses;
        w->pending &= ~misses;
    }

    ULLONG_FOR_EACH_1 (i, w->pending) {
        if (batch->flows[i] != last) {
            const struct dp_netdev_actions *actions;

            last = batch->flows[i];
            actions = ovsrcu_get(struct dp_netdev_actions *, &last->actions);
            asks = live_action_get(actions->actions, actions->size, &question);
            if (asks && (question == LIVE_ORDINARY
                         || live_node_find(question))) {
                /* Its packets are counted on their final megaflows. */
                atomic_store_relaxed(&last->stats.used, batch->now);
            }
        }
        w->questions[i] = question;
        result->arrived |= (uint32_t) !asks << i;
    }
    w->pending &= ~result->arrived;
}

/* Questions. */

/* Moves packet 'i' along by the outcome of 'entry', or of a miss. */
static inline ALWAYS_INLINE bool
follow_entry(struct walk *w, size_t i, const struct live_node *question,
             struct live_entry *entry, ovs_version_t generation)
{
    if (OVS_UNLIKELY(w->n_steps[i] >= LIVE_MAX_STEPS)) {
        return false;
    }
    w->steps[w->n_steps[i]++][i] = (struct step) {
        live_node_search(question)->table, entry
    };

    if (OVS_LIKELY(advance(w, i, question->id,
                           entry ? entry->outcome : LIVE_MISS, generation))) {
        return true;
    } else if (!entry) {
        return false;
    }

    /* The outcome may have expired since the entry was made. */
    entry->outcome = live_flow_class->get_outcome(
        live_tally_rule(&w->walker->tally, entry), w->batch->now);
    return advance(w, i, question->id, entry->outcome, generation);
}

/* Each of these returns the packets in 'map' that it has moved along. */

static uint32_t
answer_search(struct walk *w, const struct live_node *question, uint32_t map)
{
    const struct live_search *search = live_node_search(question);
    enum live_mode mode = live_table_mode(search->table);
    const struct miniflow *flows[TCLS_MAX_BATCH];
    struct live_finds finds;
    size_t n = 0;
    size_t i;

    if (!map || mode == LIVE_NEVER
        || (mode == LIVE_AUTO && w->batch->only_always
            && !w->n_steps[raw_ctz(map)])) {
        return 0;
    }
    ULLONG_FOR_EACH_1 (i, map) {
        flows[n++] = &w->batch->keys[i]->mf;
    }
    if (!live_search_run(search, flows, n, &w->walker->tally, w->batch->now,
                         &finds)) {
        return 0;
    }

    n = 0;
    ULLONG_FOR_EACH_1 (i, map) {
        if (OVS_UNLIKELY(finds.gone >> n & 1
                         || !follow_entry(w, i, question, finds.entries[n],
                                          finds.generation))) {
            map &= ~(UINT32_C(1) << i);
        }
        n++;
    }
    return map;
}

static uint32_t
answer_cookie(struct walk *w, const struct live_node *question, uint32_t map)
{
    size_t step = question->key.value;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        const struct live_entry *entry = (step < w->n_steps[i]
                                          ? w->steps[step][i].entry : NULL);

        if (!entry || !advance(w, i, question->id,
                               live_flow_class->get_cookie(live_tally_rule(
                                   &w->walker->tally, entry)), 0)) {
            map &= ~(UINT32_C(1) << i);
        }
    }
    return map;
}

/* Packets on different paths often have the same question. */
static void
answer_questions(struct walk *w)
{
    uint32_t left = w->pending;

    w->pending = 0;
    while (left) {
        uint32_t id = w->questions[raw_ctz(left)];
        struct live_node *question = live_node_find(id);
        uint32_t map = 0;
        size_t i;

        ULLONG_FOR_EACH_1 (i, left) {
            map |= (uint32_t) (w->questions[i] == id) << i;
        }
        left &= ~map;
        if (question) {
            live_node_touch(question, w->batch->now);
            w->pending |= (question->key.kind == LIVE_SEARCH ? answer_search
                           : answer_cookie)(w, question, map);
        }
    }
}

/* Counting. */

static void
count_on_table(const struct walk *w, struct live_table *table, size_t n)
{
    unsigned long long int orig;

    if (n) {
        atomic_add_relaxed(&table->stripes[w->walker->stripe].n_packets, n,
                           &orig);
    }
}

static void
count_packets(const struct walk *w, uint32_t map)
{
    for (size_t k = 0; map; k++) {
        struct live_table *table = NULL;
        size_t n = 0;
        size_t i;

        ULLONG_FOR_EACH_1 (i, map) {
            const struct step *step = &w->steps[k][i];

            if (k >= w->n_steps[i]) {
                map &= ~(UINT32_C(1) << i);
                continue;
            }
            if (step->entry) {
                step->entry->n_packets++;
                step->entry->n_bytes += dp_packet_size(w->batch->packets[i]);
                step->entry->used = w->batch->now;
            }
            if (step->table != table) {
                count_on_table(w, table, n);
                table = step->table;
                n = 0;
            }
            n++;
        }
        count_on_table(w, table, n);
    }
}

/* Walks the packets of 'batch' that are in 'map'.  They go a step at a time,
 * all together, so that each search has as many as can be. */
struct live_result
live_walk(struct live_walker *walker, struct live_batch *batch, uint32_t map)
{
    struct live_result result = { 0, 0 };
    size_t first = raw_ctz(map);
    struct walk w;
    size_t i;

    w.walker = walker;
    w.batch = batch;
    w.pending = map;
    memset(w.n_steps, 0, sizeof w.n_steps);

    batch->paths[first] = 0;
    if (!advance(&w, first, 0, batch->packets[first]->md.recirc_id, 0)) {
        return result;
    }
    ULLONG_FOR_EACH_1 (i, map) {
        w.hops[i] = w.hops[first];
        batch->paths[i] = batch->paths[first];
        batch->flows[i] = batch->flows[first];
    }

    ovs_mutex_lock(&walker->tally.mutex);
    while (w.pending) {
        find_flows(&w, &result);
        answer_questions(&w);
    }
    count_packets(&w, result.arrived);
    ovs_mutex_unlock(&walker->tally.mutex);
    return result;
}
