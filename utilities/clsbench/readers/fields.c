/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/readers/fields.h"

#include "bitmap.h"
#include "flow.h"
#include "nx-match.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofp-parse.h"
#include "openvswitch/ofp-port.h"
#include "packets.h"
#include "util.h"

#define SEPARATORS "," INPUT_BLANKS

/* Named ports get numbers from here down, away from those in common use. */
#define FIRST_NAMED_PORT 0xfeff
#define MAX_NAMED_PORTS 0x7000

/* With no map of tunnel options at hand, each gets 32 bits.  Registers that
 * this build lacks get those of the last options. */
#define MAX_REGS 32
#define N_OPTION_WORDS (TUN_METADATA_TOT_OPT_SIZE / sizeof(ovs_be32))

/* Ends the JSON string at 's' with a null in place of its quote, takes out its
 * escapes, and returns what follows it. */
static char *
unquote(char *s)
{
    char *out = s;

    for (s++; *s && *s != '"'; s++) {
        s += s[0] == '\\' && s[1];
        *out++ = *s;
    }
    s += *s != '\0';
    *out = '\0';
    return s;
}

/* Takes the next item out of '*line'.  Returns false if there is none. */
bool
fields_next(char **line, char **name, char **value)
{
    char *s = *line + strspn(*line, SEPARATORS);

    *name = s;
    s += strcspn(s, "=:" SEPARATORS);
    *value = s;
    if (*s == '=' || *s == ':') {
        *s++ = '\0';
        *value = s;
        if (*s == '"') {
            *line = unquote(s);
            return true;
        }
        s += *s == '(' ? strcspn(s, ")") : 0;
        s += strcspn(s, SEPARATORS);
    }
    *line = s + (*s != '\0');
    *s = '\0';
    return **name || **value;
}

static const struct mf_field *
find_field(const char *name)
{
    return mf_from_name(!strcmp(name, "gtpu_flags") ? "tun_gtpu_flags"
                        : !strcmp(name, "gtpu_msgtype") ? "tun_gtpu_msgtype"
                        : name);
}

bool
fields_is_known(const char *name)
{
    const struct ofp_protocol *protocol;

    return find_field(name) || ofp_parse_protocol(name, &protocol);
}

/* Finds the number of 'port', which may be a name that 'file' uses. */
bool
fields_find_port(const struct rule_file *file, const char *port,
                 ofp_port_t *number)
{
    *number = u16_to_ofp(simap_get(&file->port_numbers, port));
    return *number || ofputil_port_from_string(port, NULL, number);
}

static char *
parse_port(struct rule_file *file, const struct mf_field *mf, const char *name,
           struct match *match)
{
    size_t n_named = simap_count(&file->port_numbers);
    ofp_port_t number;

    if (!fields_find_port(file, name, &number)) {
        if (!name[strspn(name, "-0123456789")]) {
            return xasprintf("%s: \"%s\" is not a valid port", mf->name, name);
        } else if (n_named == MAX_NAMED_PORTS) {
            return xasprintf("more than the limit of %d port names",
                             MAX_NAMED_PORTS);
        }
        number = u16_to_ofp(FIRST_NAMED_PORT - n_named);
        simap_put(&file->port_numbers, name, ofp_to_u16(number));
    }
    (mf->id == MFF_ACTSET_OUTPUT ? match_set_actset_output
     : match_set_in_port)(match, number);
    return NULL;
}

/* Parses a number of 32 bits, which may have a mask. */
static char *
parse_word(const char *text, ovs_be32 *value, ovs_be32 *mask)
{
    union mf_value v, m;
    char *error = mf_parse(mf_from_id(MFF_REG0), text, NULL, &v, &m);

    *mask = error ? 0 : m.be32;
    *value = error ? 0 : v.be32 & m.be32;
    return error;
}

static void
set_option_word(struct match *match, size_t idx, ovs_be32 value, ovs_be32 mask)
{
    memcpy(&match->flow.tunnel.metadata.opts.u8[idx * sizeof value], &value,
           sizeof value);
    memcpy(&match->wc.masks.tunnel.metadata.opts.u8[idx * sizeof mask], &mask,
           sizeof mask);
    ULLONG_SET1(match->flow.tunnel.metadata.present.map, idx);
    ULLONG_SET1(match->wc.masks.tunnel.metadata.present.map, idx);
}

static void
set_option(struct input *in, const struct mf_field *mf,
           const union mf_value *value, const union mf_value *mask,
           struct match *match)
{
    size_t last = mf->n_bytes - sizeof(ovs_be32);
    ovs_be32 v, m;

    if (!is_all_zeros(value, last)) {
        input_warn(in, "only the low 32 bits of a tunnel option count",
                   mf->name);
    }
    memcpy(&v, &value->b[last], sizeof v);
    memcpy(&m, &mask->b[last], sizeof m);
    set_option_word(match, mf->id - MFF_TUN_METADATA0, v & m, m);
}

/* OVS takes the "8000" in "::/8000::" for a prefix length. */
static bool
parse_ipv6_with_mask(const char *text, union mf_value *value,
                     union mf_value *mask)
{
    char *address = xstrdup(text);
    char *slash = strchr(address, '/');
    bool ok = slash != NULL;

    if (ok) {
        *slash = '\0';
        ok = (inet_pton(AF_INET6, address, &value->ipv6) == 1
              && inet_pton(AF_INET6, slash + 1, &mask->ipv6) == 1);
    }
    free(address);
    return ok;
}

static char *
parse_field(struct input *in, const struct mf_field *mf, const char *text,
            struct match *match)
{
    union mf_value value, mask;
    char *error = NULL;

    if (mf->id == MFF_TUN_TOS && !strchr(text, 'x')) {
        /* OVS prints this one in hexadecimal without saying so. */
        value.u8 = strtoul(text, NULL, 16);
        mask.u8 = UINT8_MAX;
    } else if (mf->string != MFS_IPV6
               || !parse_ipv6_with_mask(text, &value, &mask)) {
        error = mf_parse(mf, *text ? text : "0/0", NULL, &value, &mask);
    }

    if (!error && mf_is_tun_metadata(mf)) {
        set_option(in, mf, &value, &mask, match);
    } else if (!error) {
        mf_set(mf, &value, &mask, match, &error);
        match_add_ethernet_prereq(match, mf);
    }
    return error;
}

/* Parses what OVS prints for a part of "struct flow" that has no field, or
 * none in this build. */
static char *
parse_other(const char *name, const char *text, struct match *match)
{
    struct flow *flow = &match->flow, *masks = &match->wc.masks;
    ovs_be32 value, mask;
    unsigned int n;
    char *error;

    if (ovs_scan(name, "mpls_lse%u", &n) && n < FLOW_MAX_MPLS_LABELS) {
        return parse_word(text, &flow->mpls_lse[n], &masks->mpls_lse[n]);
    } else if (ovs_scan(name, "reg%u", &n) && n < MAX_REGS) {
        error = parse_word(text, &value, &mask);
        set_option_word(match, N_OPTION_WORDS - MAX_REGS + n, value, mask);
        return error;
    } else if (!strcmp(name, "vlan_tci1") || !strcmp(name, "dl_vlan1")
               || !strcmp(name, "dl_vlan_pcp1")) {
        bool is_pcp = strstr(name, "pcp"), is_tci = strstr(name, "tci");
        uint32_t bits = (is_tci ? UINT16_MAX
                         : is_pcp ? VLAN_PCP_MASK : VLAN_VID_MASK);

        error = parse_word(text, &value, &mask);
        flow->vlans[1].tci |= htons((ntohl(value) << raw_ctz(bits) & bits)
                                    | (is_tci ? 0 : VLAN_CFI));
        masks->vlans[1].tci |= htons((ntohl(mask) << raw_ctz(bits) & bits)
                                     | (is_tci ? 0 : VLAN_CFI));
        return error;
    } else if (ovs_scan(name, "%*[x]reg%u", &n)) {
        return xasprintf("%s: this build has %d registers; give it as \"reg\" "
                         "fields", name, FLOW_N_REGS);
    }
    return xasprintf("unknown keyword %s", name);
}

/* Takes a name such as "reg0[4..7]". */
static char *
parse_subfield(const char *name, const char *text, struct match *match)
{
    union mf_subvalue value;
    struct mf_subfield subfield;
    char *error = mf_parse_subfield(&subfield, name);
    char *end;

    if (error) {
        return error;
    } else if (parse_int_string(text, value.u8, sizeof value.u8, &end) || *end
               || mf_is_tun_metadata(subfield.field)) {
        return xasprintf("%s: cannot parse %s", name, text);
    }
    mf_write_subfield(&subfield, &value, match);
    return NULL;
}

/* Adds one item to 'match'. */
char *
fields_parse(struct rule_file *file, struct input *in, const char *name,
             const char *value, struct match *match)
{
    const struct mf_field *mf = find_field(name);
    const struct ofp_protocol *protocol;

    if (ofp_parse_protocol(name, &protocol)) {
        match_set_dl_type(match, htons(protocol->dl_type));
        if (protocol->nw_proto) {
            match_set_nw_proto(match, protocol->nw_proto);
        }
        match_set_default_packet_type(match);
        return NULL;
    } else if (!strcmp(name, "eth")) {
        match_set_packet_type(match, htonl(PT_ETH));
        return NULL;
    } else if (!mf) {
        return (strchr(name, '[') ? parse_subfield
                : parse_other)(name, value, match);
    } else if (mf->id == MFF_IN_PORT || mf->id == MFF_IN_PORT_OXM
               || mf->id == MFF_ACTSET_OUTPUT) {
        return parse_port(file, mf, value, match);
    }
    return parse_field(in, mf, value, match);
}

/* Takes out of 'match' the fields that lack their prerequisites, as a switch
 * does, and warns of it. */
void
fields_normalize(struct input *in, struct match *match)
{
    struct match before, lost = MATCH_CATCHALL_INITIALIZER;

    if (match->wc.masks.packet_type == OVS_BE32_MAX
        && pt_ns(match->flow.packet_type) == OFPHTN_ETHERTYPE) {
        match->flow.dl_type = pt_ns_type_be(match->flow.packet_type);
    }
    before = *match;
    ofputil_normalize_match_quiet(match);
    if (flow_wildcards_equal(&before.wc, &match->wc)) {
        return;
    }

    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t bits = (flow_u64_value(&before.wc.masks, i)
                         & ~flow_u64_value(&match->wc.masks, i));

        *flow_u64_lvalue(&lost.wc.masks, i) = bits;
        *flow_u64_lvalue(&lost.flow, i) = (flow_u64_value(&before.flow, i)
                                           & bits);
    }

    char *fields = match_to_string(&lost, NULL, OFP_DEFAULT_PRIORITY);
    input_warn(in, "a switch drops fields that lack their prerequisites, such "
               "as \"ip\"", fields);
    free(fields);
}
