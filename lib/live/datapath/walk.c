/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/walk.h"

#include "coverage.h"
#include "live/datapath/search.h"
#include "live/megaflow.h"
#include "random.h"

COVERAGE_DEFINE(live_search_refused);
COVERAGE_DEFINE(live_megaflow_outdated);

#define RECIRC_IDX (offsetof(struct flow, recirc_id) / sizeof(uint64_t))
#define RECIRC_OFS (offsetof(struct flow, recirc_id) % sizeof(uint64_t))
BUILD_ASSERT_DECL(RECIRC_IDX < MAP_T_BITS);

#define MIX UINT64_C(0x9e3779b97f4a7c15)

/* A walk starts over if the flows change during it. */
#define MAX_TRIES 3

struct walk {
    struct dp_netdev_pmd_thread *pmd;
    struct live_thread *thread;
    struct live_walker *walker;
    odp_port_t in_port;

    struct netdev_flow_key *const *keys;
    struct live_answer *answers;
    struct live_result result;
    uint32_t pending;

    /* For each packet. */
    uint64_t shapes[TCLS_MAX_BATCH];    /* A hash of its kinds of header. */
    uint32_t paths[TCLS_MAX_BATCH];
    const struct live_node *asks[TCLS_MAX_BATCH];
};

/* Copies 'src' to 'dst', with 'path' as its recirculation ID. */
static void
mark_key(struct netdev_flow_key *dst, const struct netdev_flow_key *src,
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

/* Returns true if packets may take live megaflow 'flow' in this walk. */
static bool
is_fit(const struct walk *w, struct dp_netdev_flow *flow)
{
    if (flow->dead) {
        return false;
    } else if (!live_megaflow_is_current(flow->live, w->walker->serial)) {
        COVERAGE_INC(live_megaflow_outdated);
        return false;
    } else if (flow->live->question) {
        /* Its packets are counted on their final megaflows. */
        atomic_store_relaxed(&flow->stats.used, w->pmd->ctx.now / 1000);
    }
    return true;
}

/* Hops. */

static inline ALWAYS_INLINE struct live_hop *
get_hop(const struct walk *w, size_t i)
{
    const struct live_answer *a = &w->answers[i];
    uint64_t sum = w->shapes[i] + a->answer + ((uint64_t) a->from << 20);

    BUILD_ASSERT(LIVE_N_HOPS == 1 << 10);
    return &w->walker->hops[sum * MIX >> 54];
}

static inline ALWAYS_INLINE bool
hop_is_for(const struct live_hop *hop, const struct walk *w, size_t i)
{
    const map_t *headers = w->keys[i]->mf.map.bits;
    const struct live_answer *a = &w->answers[i];

    return !((hop->headers.bits[0] ^ headers[0])
             | (hop->headers.bits[1] ^ headers[1]) | (hop->from ^ a->from)
             | (hop->question ^ a->question) | (hop->answer ^ a->answer)
             | (odp_to_u32(hop->in_port) ^ odp_to_u32(w->in_port)));
}

/* Returns true if it has found the megaflow for packet 'i' in a hop. */
static inline ALWAYS_INLINE bool
take_hop(struct walk *w, size_t i)
{
    const uint64_t *values = miniflow_get_values(&w->keys[i]->mf);
    struct live_hop *hop = get_hop(w, i);
    uint64_t wrong = 0;

    if (OVS_UNLIKELY(!hop_is_for(hop, w, i))) {
        return false;
    }
    if (OVS_UNLIKELY(hop->fit_in != w->walker->n_walks)) {
        if (!hop->flow || !is_fit(w, hop->flow)) {
            live_hop_set_flow(hop, NULL);
            return false;
        }
        hop->fit_in = w->walker->n_walks;
    }
    for (size_t j = 0; j < hop->n_tests; j++) {
        wrong |= ((values[hop->places[j]] & hop->tests[j].mask)
                  ^ hop->tests[j].value);
    }
    w->answers[i].flow = hop->flow;
    w->asks[i] = hop->asks;
    w->paths[i] = hop->to;
    return !wrong;
}

/* Caches, in a hop, the megaflow that a lookup has found for packet 'i'.  A
 * hop that is in use is replaced only now and then, so the busiest tend to
 * stay. */
static void
make_hop(const struct walk *w, size_t i)
{
    static const union {
        uint32_t halves[2];
        uint64_t word;
    } not_path = { .halves[!(RECIRC_OFS / 4)] = UINT32_MAX };
    const struct miniflow *key = &w->keys[i]->mf;
    const struct live_answer *a = &w->answers[i];
    const struct miniflow *mask = &a->flow->cr.mask->mf;
    struct live_hop *hop = get_hop(w, i);
    size_t place = 0, n = 0;
    size_t idx;

    if (hop->flow && !hop->flow->dead && random_uint32() % 16) {
        return;
    }

    /* A word that these packets lack is zero in all, as in this one. */
    FLOWMAP_FOR_EACH_INDEX (idx, key->map) {
        uint64_t bits = (miniflow_get(mask, idx)
                         & (idx == RECIRC_IDX ? not_path.word : UINT64_MAX));

        if (bits && n == LIVE_MAX_TESTS) {
            live_hop_set_flow(hop, NULL);
            return;
        } else if (bits) {
            hop->places[n] = place;
            hop->tests[n++] = (struct live_test) {
                bits, miniflow_get_values(key)[place] & bits
            };
        }
        place++;
    }
    hop->n_tests = n;
    hop->headers = key->map;
    hop->from = a->from;
    hop->question = a->question;
    hop->answer = a->answer;
    hop->in_port = w->in_port;
    hop->to = w->paths[i];
    hop->asks = w->asks[i];
    live_hop_set_flow(hop, a->flow);
}

/* Megaflows. */

/* Returns the path that 'a' has just stepped onto, or NULL if that has no
 * megaflows. */
static const struct live_node *
find_path(const struct walk *w, struct live_answer *a)
{
    const struct live_paths *paths = &w->thread->datapath->paths;
    struct live_entry *entry = a->n_steps ? a->entries[a->n_steps - 1] : NULL;

    /* An outcome has an ID only while some path has that answer. */
    if (entry && !live_node_find_id(paths, a->answer)) {
        struct live_key key = { .kind = LIVE_OUTCOME };
        const struct live_node *outcome;

        key.data = live_flow_class->get_actions(
            live_tally_rule(&w->walker->tally, entry), &key.size);
        outcome = live_node_find(paths, &key);
        a->answer = entry->outcome = outcome ? outcome->id : 0;
    }
    return live_node_find(paths, &(struct live_key) {
                              .kind = a->from ? LIVE_STEP : LIVE_ROOT,
                              .parent = a->from,
                              .question = a->question,
                              .value = a->answer,
                          });
}

/* Looks up the packets in 'map' with their paths, and returns those that have
 * found a megaflow to take. */
static uint32_t
look_up_flows(struct walk *w, uint32_t map)
{
    struct dpcls *cls = w->thread->class->lookup_dpcls(w->pmd, w->in_port);
    const struct netdev_flow_key *keys[TCLS_MAX_BATCH];
    struct dpcls_rule *rules[TCLS_MAX_BATCH];
    uint32_t marked = 0, found = 0;
    size_t n = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        uint32_t answer = w->answers[i].answer;
        const struct live_node *path = find_path(w, &w->answers[i]);

        if (!path || !cls) {
            w->result.stuck |= UINT32_C(1) << i;
        } else if (w->answers[i].answer != answer && take_hop(w, i)) {
            found |= UINT32_C(1) << i;
        } else {
            w->paths[i] = path->id;
            mark_key(&w->walker->marked[n], w->keys[i], path->id);
            keys[n] = &w->walker->marked[n];
            marked |= UINT32_C(1) << i;
            n++;
        }
    }
    if (n) {
        dpcls_lookup(cls, keys, rules, n, NULL);
    }

    n = 0;
    ULLONG_FOR_EACH_1 (i, marked) {
        struct dpcls_rule *rule = rules[n++];
        struct dp_netdev_flow *flow
            = rule ? CONTAINER_OF(rule, struct dp_netdev_flow, cr) : NULL;

        if (!flow) {
            w->result.stuck |= UINT32_C(1) << i;
        } else if (flow->live && is_fit(w, flow)) {
            w->answers[i].flow = flow;
            w->asks[i] = flow->live->question;
            found |= UINT32_C(1) << i;
            make_hop(w, i);
        }
    }
    return found;
}

/* Finds each pending packet's megaflow, and the question in it if any. */
static void
find_flows(struct walk *w)
{
    uint32_t unknown = 0, final = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, w->pending) {
        unknown |= (uint32_t) !take_hop(w, i) << i;
    }
    if (unknown) {
        w->pending &= ~unknown | look_up_flows(w, unknown);
    }
    ULLONG_FOR_EACH_1 (i, w->pending) {
        final |= (uint32_t) !w->asks[i] << i;
    }
    w->result.arrived |= final;
    w->pending &= ~final;
}

/* Questions. */

static inline ALWAYS_INLINE uint32_t
hash_read_bits(const struct live_search *search, const struct miniflow *key,
               uint32_t basis)
{
    uint64_t hash = basis;

    for (size_t i = 0; i < search->n_read; i++) {
        hash = (hash ^ (miniflow_get(key, search->read_words[i])
                        & search->read_bits[i])) * MIX;
        hash ^= hash >> 32;
    }
    return hash * MIX >> 32;
}

/* Searches the table of 'question' for the packets in 'map'.  Returns those
 * that have got an answer, and so are one step further. */
static uint32_t
answer(struct walk *w, const struct live_node *question, uint32_t map)
{
    const struct live_search *search = live_node_search(question);
    enum live_mode mode = live_table_mode(search->table);
    struct live_policy *policy = w->thread->policy;
    const struct miniflow *flows[TCLS_MAX_BATCH];
    struct live_finds finds;
    uint32_t cost = 0;
    uint64_t cycles;
    size_t n = 0;
    size_t i;

    if (mode == LIVE_NEVER) {
        return 0;
    } else if (mode == LIVE_AUTO
               && !live_policy_may_search(policy, question->id,
                                          w->answers[raw_ctz(map)].cost,
                                          &cost)) {
        COVERAGE_INC(live_search_refused);
        return 0;
    }

    ULLONG_FOR_EACH_1 (i, map) {
        flows[n++] = &w->keys[i]->mf;
    }
    cycles = cycles_counter_update(&w->pmd->perf_stats);
    if (!live_search_run(search, flows, n, &w->walker->tally, &finds)) {
        return 0;
    }
    cycles = cycles_counter_update(&w->pmd->perf_stats) - cycles;
    live_policy_note_search(policy, question->id, cycles, n);
    live_thread_stat_add(&w->thread->stats.n_cycles, cycles);

    n = 0;
    ULLONG_FOR_EACH_1 (i, map) {
        struct live_entry *entry = finds.entries[n];
        struct live_answer *a = &w->answers[i];

        map &= ~((finds.gone >> n & 1) << i);
        a->entries[a->n_steps++] = entry;
        a->from = w->paths[i];
        a->question = question->id;
        a->answer = entry ? entry->outcome : LIVE_MISS;
        a->cost += cost;
        a->tenant = hash_read_bits(search, flows[n++], a->tenant + a->from);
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
        const struct live_node *question = w->asks[raw_ctz(left)];
        uint32_t map = 0;
        size_t i;

        ULLONG_FOR_EACH_1 (i, left) {
            map |= (uint32_t) (w->asks[i] == question) << i;
        }
        left &= ~map;
        w->pending |= answer(w, question, map);
    }
}

static void
start(struct walk *w, uint32_t map)
{
    size_t i;

    w->walker->n_walks++;
    w->walker->serial = change_log_serial(&w->thread->datapath->changes);
    w->result = (struct live_result) { 0, 0 };
    w->pending = map;
    ULLONG_FOR_EACH_1 (i, map) {
        const struct miniflow *key = &w->keys[i]->mf;
        uint8_t nw_proto = MINIFLOW_GET_U8(key, nw_proto);
        struct live_answer *a = &w->answers[i];

        if (live_has_own_fields(nw_proto, MINIFLOW_GET_BE16(key, tp_src))) {
            w->pending &= ~(UINT32_C(1) << i);
        }
        a->cost = a->tenant = a->from = a->question = 0;
        a->answer = MINIFLOW_GET_U32(key, recirc_id);
        a->n_steps = 0;

        /* Each protocol has a final megaflow of its own. */
        w->shapes[i] = ((key->map.bits[0] + key->map.bits[1]) * MIX
                        + ((uint64_t) nw_proto << 12)
                        + ((uint64_t) odp_to_u32(w->in_port) << 42));
    }
}

/* Walks those of 'keys' that are in 'map', and fills in their 'answers'.  They
 * go a step at a time, all together, so that each search has as many as can
 * be.  All see one version of the tables.
 *
 * The thread must have a walker, and be within live_hold(). */
struct live_result
live_walk(struct dp_netdev_pmd_thread *pmd, odp_port_t in_port,
          struct netdev_flow_key *const keys[], uint32_t map,
          struct live_answer answers[])
{
    struct walk w;

    w.pmd = pmd;
    w.thread = pmd->live;
    w.walker = pmd->live->walker;
    w.in_port = in_port;
    w.keys = keys;
    w.answers = answers;

    live_thread_need_tally(w.thread);
    for (int i = 0; i < MAX_TRIES; i++) {
        start(&w, map);
        while (w.pending) {
            find_flows(&w);
            answer_questions(&w);
        }
        if (change_log_is_at(&w.thread->datapath->changes, w.walker->serial)) {
            return w.result;
        }
    }
    return (struct live_result) { 0, 0 };
}
