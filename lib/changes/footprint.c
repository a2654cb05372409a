/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "changes/footprint.h"

#include "bitmap.h"

/* A footprint's 'data' has these arrays in turn: the masks of 'masked_words',
 * the deltas' values, the steps, and the deltas' word numbers.  A "delta" is a
 * word of the key that differs from the step before. */
struct step {
    change_table table;
    uint16_t min_priority;
    uint8_t n_deltas;
    uint8_t sight;
};

struct delta {
    uint64_t value;
    uint8_t word;
};

struct arrays {
    uint64_t *masks, *values;
    struct step *steps;
    uint8_t *words;
};

#define IN_PORT_WORD CHANGE_WORD_OF(in_port)
#define N_REGISTER_WORDS (CHANGE_WORD_OF(regs) + FLOW_N_XREGS)
#define PIPELINE_WORDS \
    (((UINT64_C(1) << N_REGISTER_WORDS) - 1) | UINT64_C(1) << IN_PORT_WORD)

static struct arrays
get_arrays(const struct footprint *fp)
{
    struct arrays a;

    a.masks = CONST_CAST(uint64_t *, &fp->data[0]);
    a.values = a.masks + count_1bits(fp->masked_words);
    a.steps = (struct step *) (a.values + fp->n_deltas);
    a.words = (uint8_t *) (a.steps + fp->n_steps);
    return a;
}

/* Recording. */

void
footprint_recorder_init(struct footprint_recorder *r)
{
    memset(r->words, 0, sizeof r->words);
    ofpbuf_use_stub(&r->steps, r->steps_stub, sizeof r->steps_stub);
    ofpbuf_use_stub(&r->deltas, r->deltas_stub, sizeof r->deltas_stub);
    r->macs = 0;
    r->varying_regs = 0;
}

void
footprint_recorder_destroy(struct footprint_recorder *r)
{
    ofpbuf_uninit(&r->steps);
    ofpbuf_uninit(&r->deltas);
}

/* Notes a lookup of 'flow' in 'table', to which flows below 'min_priority'
 * make no difference. */
void
footprint_record(struct footprint_recorder *r, change_table table,
                 const struct flow *flow, enum footprint_sight sight,
                 int min_priority)
{
    size_t n_words = (sight == FOOTPRINT_ALL ? CHANGE_N_WORDS
                      : IN_PORT_WORD + 1);
    struct step *step = ofpbuf_put_uninit(&r->steps, sizeof *step);

    *step = (struct step) { table, change_priority(min_priority), 0, sight };
    for (size_t i = 0; i < n_words; i++) {
        uint64_t value = flow_u64_value(flow, CHANGE_FIRST_WORD + i);

        if (value != r->words[i]) {
            struct delta *delta = ofpbuf_put_uninit(&r->deltas, sizeof *delta);

            *delta = (struct delta) { value, i };
            r->words[i] = value;
            step->n_deltas++;
        }
    }
}

/* Stores in 'known' the header bits of 'wc' that are alike in all lookups. */
static void
get_known_headers(const struct flow_wildcards *wc,
                  struct flow_wildcards *known)
{
    *known = *wc;
    flow_wildcards_clear_non_packet_fields(known);
    known->masks.in_port.odp_port = 0;
    known->masks.recirc_id = 0;

    /* A mask cannot say that an inner tag is absent. */
    memset(known->masks.vlans, 0, sizeof known->masks.vlans);
}

static void
summarize(const struct footprint_recorder *r, const struct flow *known,
          struct change_summary *summary)
{
    const struct step *steps = r->steps.data;
    const struct delta *delta = r->deltas.data;
    bool has_hosts = false;
    ovs_be16 dl_type = 0;
    struct flow key;

    memset(&key, 0, sizeof key);
    memset(summary, 0, sizeof *summary);
    for (size_t i = 0; i < r->steps.size / sizeof *steps; i++) {
        uint64_t hosts;

        for (size_t j = 0; j < steps[i].n_deltas; j++, delta++) {
            *flow_u64_lvalue(&key, CHANGE_FIRST_WORD + delta->word)
                = delta->value;
        }
        summary->tables |= change_table_bit(steps[i].table);
        summary->metadatas |= (steps[i].sight == FOOTPRINT_NOTHING ? UINT64_MAX
                               : change_metadata_bit(key.metadata));

        hosts = change_get_hosts(&key, key.dl_type);
        if (!has_hosts) {
            has_hosts = true;
            dl_type = key.dl_type;
            summary->hosts = hosts;
            summary->hosts_mask = change_get_hosts(known, dl_type);
        }
        summary->hosts_mask &= (steps[i].sight == FOOTPRINT_ALL
                                && key.dl_type == dl_type
                                ? ~(hosts ^ summary->hosts) : 0);
    }
}

/* Returns the footprint in 'r' of a megaflow with mask 'wc', whose translation
 * saw the changes up to 'serial'.  The caller must free() it.  Returns NULL if
 * there were too many lookups to record. */
struct footprint *
footprint_create(const struct footprint_recorder *r,
                 const struct flow_wildcards *wc, uint64_t serial)
{
    size_t n_steps = r->steps.size / sizeof(struct step);
    const struct delta *deltas = r->deltas.data;
    size_t n_deltas = 0, n = 0, word;
    struct flow_wildcards known;
    uint64_t masked = 0, kept;
    struct footprint *fp;
    struct arrays a;

    get_known_headers(wc, &known);
    for (word = 0; word < CHANGE_N_WORDS; word++) {
        masked |= (uint64_t) !!flow_u64_value(
            &known.masks, CHANGE_FIRST_WORD + word) << word;
    }
    kept = masked | PIPELINE_WORDS;
    for (size_t i = 0; i < r->deltas.size / sizeof *deltas; i++) {
        n_deltas += kept >> deltas[i].word & 1;
    }
    if (MAX(n_steps, n_deltas) > UINT16_MAX) {
        return NULL;
    }

    fp = xmalloc(sizeof *fp + count_1bits(masked) * sizeof *a.masks
                 + n_deltas * (sizeof *a.values + sizeof *a.words)
                 + r->steps.size);
    atomic_init(&fp->serial, serial);
    summarize(r, &known.masks, &fp->summary);
    fp->macs = r->macs;
    fp->masked_words = masked;
    fp->varying_regs = r->varying_regs;
    fp->n_steps = n_steps;
    fp->n_deltas = n_deltas;

    a = get_arrays(fp);
    ULLONG_FOR_EACH_1 (word, masked) {
        *a.masks++ = flow_u64_value(&known.masks, CHANGE_FIRST_WORD + word);
    }
    nullable_memcpy(a.steps, r->steps.data, r->steps.size);
    for (size_t i = 0; i < n_steps; i++) {
        for (size_t left = a.steps[i].n_deltas; left; left--, deltas++) {
            if (kept >> deltas->word & 1) {
                a.values[n] = deltas->value;
                a.words[n++] = deltas->word;
            } else {
                a.steps[i].n_deltas--;
            }
        }
    }
    return fp;
}

/* Comparing. */

/* Returns the bits of 'word' that are the pipeline's own. */
static uint64_t
pipeline_bits(const struct footprint *fp, size_t word)
{
    static const struct flow always = {
        .metadata = OVS_BE64_MAX,
        .in_port.ofp_port = OFPP_NONE,
    };

    if (word >= CHANGE_WORD_OF(regs) && word < N_REGISTER_WORDS) {
        unsigned int varying = (fp->varying_regs
                                >> 2 * (word - CHANGE_WORD_OF(regs)));
        uint32_t halves[2] = { varying & 1 ? 0 : UINT32_MAX,
                               varying & 2 ? 0 : UINT32_MAX };
        uint64_t bits;

        memcpy(&bits, halves, sizeof bits);
        return bits;
    }
    return flow_u64_value(&always, CHANGE_FIRST_WORD + word);
}

static bool
may_match(const struct footprint *fp, const uint64_t key[],
          enum footprint_sight sight, const struct change *c)
{
    uint64_t map = sight == FOOTPRINT_NOTHING ? 0 : c->map;
    size_t n = 0;
    size_t word;

    ULLONG_FOR_EACH_1 (word, map) {
        uint64_t known = pipeline_bits(fp, word);

        if (sight == FOOTPRINT_ALL && fp->masked_words >> word & 1) {
            known |= fp->data[count_1bits(fp->masked_words
                                          & ((UINT64_C(1) << word) - 1))];
        }
        if ((key[word] ^ c->words[n].value) & c->words[n].mask & known) {
            return false;
        }
        n++;
    }
    return true;
}

/* Returns false if 'c' cannot affect any packet of the megaflow. */
bool
footprint_is_touched(const struct footprint *fp, const struct change *c)
{
    uint64_t key[CHANGE_N_WORDS];
    struct arrays a;

    if (c->kind != CHANGE_FLOW) {
        return c->kind == CHANGE_ANYTHING || c->mac_bit & fp->macs;
    } else if (!change_summaries_overlap(&fp->summary, &c->summary)) {
        return false;
    }

    a = get_arrays(fp);
    memset(key, 0, sizeof key);
    for (const struct step *s = a.steps; s < &a.steps[fp->n_steps]; s++) {
        for (size_t i = 0; i < s->n_deltas; i++) {
            uint8_t word = *a.words++;

            key[word] = *a.values++;
        }
        if (s->table == c->table && c->priority >= s->min_priority
            && may_match(fp, key, s->sight, c)) {
            return true;
        }
    }
    return false;
}

/* Returns true if no change in 'log' up to 'serial' affects the megaflow.
 * Looks at CHANGE_MAX_RUN changes at most, and at none twice that does not. */
bool
footprint_catch_up(struct footprint *fp, const struct change_log *log,
                   uint64_t serial)
{
    unsigned long long int start, done;

    atomic_read_relaxed(&fp->serial, &start);
    if (OVS_LIKELY(start >= serial)) {
        return true;
    } else if (serial - start > CHANGE_MAX_RUN) {
        return false;
    }
    for (done = start; done < serial; done++) {
        if (footprint_is_touched(fp, change_log_get(log, done + 1))) {
            break;
        }
    }
    if (done > start) {
        atomic_store_relaxed(&fp->serial, done);
    }
    return done == serial;
}
