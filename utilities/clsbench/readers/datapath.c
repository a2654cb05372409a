/* SPDX-License-Identifier: Apache-2.0 */

/* The output of "ovs-appctl dpctl/dump-flows" and "ovs-dpctl dump-flows".
 *
 * OVS's parser does the work, once the few things that OVS prints but does not
 * read back are dealt with. */

#include <config.h>
#include "utilities/clsbench/readers/parse.h"

#include "hash.h"
#include "netlink.h"
#include "odp-util.h"
#include "openvswitch/ofp-parse.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "utilities/clsbench/model/megaflow.h"

static bool
is_thread_header(const char *line)
{
    return !strncmp(line, "flow-dump", 9);
}

bool
is_datapath_line(const char *line)
{
    return is_thread_header(line) || strstr(line, "in_port(")
           || (strstr(line, "actions:") && !strstr(line, "actions="));
}

/* Takes the item that starts with 'opening' out of 'key'.  Returns what is in
 * its parentheses, which the caller must free(), or NULL if there is none. */
static char *
extract_item(char *key, const char *opening)
{
    char *start = strstr(key, opening);
    char *end = start ? strchr(start, ')') : NULL;

    if (!end) {
        return NULL;
    }

    const char *inside = start + strlen(opening);
    char *content = xmemdup0(inside, end - inside);
    memset(start, ' ', end + 1 - start);
    return content;
}

/* Adds the content of "nsh(...)" to 'match', by the fields' OpenFlow names. */
static char *
match_nsh(char *content, struct match *match)
{
    char *key, *text, *error = NULL;

    while (!error && ofputil_parse_key_value(&content, &key, &text)) {
        char *name = xasprintf("nsh_%s", key);
        const struct mf_field *field = mf_from_name(name);
        union mf_value value, mask;

        error = field ? mf_parse(field, text, NULL, &value, &mask)
                      : xasprintf("unknown field %s", name);
        if (!error && !mf_is_mask_valid(field, &mask)) {
            error = xasprintf("%s: invalid mask for field %s", text, name);
        } else if (!error) {
            mf_set(field, &value, &mask, match, NULL);
        }
        free(name);
    }
    return error;
}

/* Stands in for the lack of an Ethertype, which the parser cannot read. */
#define NO_ETHERTYPE 0xffff

/* Returns a malloc()'d copy of 'key' with the fields that a dump may lack but
 * the parser wants.  A tunnel's real TTL, coming later, overrides ours. */
static char *
supply_fields(const char *key)
{
    static const struct {
        const char *printed, *readable;
    } forms[] = {
        { "eth_type(0/0xffff)", "eth_type("OVS_STRINGIZE(NO_ETHERTYPE)")" },
        { "encap()", "encap(eth_type("OVS_STRINGIZE(NO_ETHERTYPE)"))" },
        { "tunnel(", "tunnel(ttl=64/0," },
        { "vxlan(),", "" },
        { "vxlan(gbp()),", "" },
        { "erspan(),", "" },
        { "erspan(idx=", "erspan(ver=1/0,idx=" },
        { "gtpu(),", "" },
    };
    char *text = xstrdup(key);

    for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
        const char *found = strstr(text, forms[i].printed);

        if (found) {
            char *old = text;

            text = xasprintf("%.*s%s%s", (int) (found - old), old,
                             forms[i].readable,
                             found + strlen(forms[i].printed));
            free(old);
        }
    }
    return text;
}

/* A dump leaves out what is wildcarded, so a key need not be complete. */
static char *
decode_match(const struct ofpbuf *key, const struct ofpbuf *mask,
             struct match *match)
{
    struct flow_wildcards wc;
    char *error = NULL;
    struct flow flow;

    if (odp_flow_key_to_flow(key->data, key->size, &flow, &error)
        == ODP_FIT_ERROR
        || odp_flow_key_to_mask(mask->data, mask->size, &wc, &flow, &error)
           == ODP_FIT_ERROR) {
        return error ? error : xstrdup("invalid flow key");
    }
    free(error);

    /* Without "eth()", the decoder assumes that there is no such header. */
    const struct nlattr *type = nl_attr_find(key, 0, OVS_KEY_ATTR_PACKET_TYPE);
    if (type) {
        flow.packet_type = nl_attr_get_be32(type);
    }
    if (flow.dl_type == htons(NO_ETHERTYPE)) {
        flow.dl_type = htons(FLOW_DL_TYPE_NONE);
    }

    /* The printed form makes VLAN masks more exact than they really are. */
    wc.masks.vlans[0].tpid = 0;
    if (!flow.vlans[0].tpid) {
        wc.masks.vlans[0].tci = 0;
    }
    megaflow_init(match, &flow, &wc);
    return NULL;
}

static char *
parse_match(const char *printed, struct match *match)
{
    char *text = supply_fields(printed);
    struct ofpbuf key, mask;
    char *error;

    ofpbuf_init(&key, 256);
    ofpbuf_init(&mask, 256);
    if (!odp_flow_from_string(text, NULL, &key, &mask, &error)) {
        error = decode_match(&key, &mask, match);
    }
    ofpbuf_uninit(&key);
    ofpbuf_uninit(&mask);
    free(text);
    return error;
}

/* Only the userspace datapath has packet types and threads. */
static enum flow_holder
find_holder(const struct rule_reader *reader, const char *line)
{
    return (strstr(line, "offloaded:yes") || strstr(line, " dp:tc")
            ? HOLDER_HARDWARE
            : reader->in_userspace || strstr(line, "packet_type(")
              || strstr(line, "dp-extra-info:") ? HOLDER_USERSPACE
            : strstr(line, " used:") || strstr(line, " dp:ovs") ? HOLDER_KERNEL
            : HOLDER_UNKNOWN);
}

char *
parse_datapath_line(struct rule_reader *reader, char *line)
{
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    enum flow_holder holder = find_holder(reader, line);

    if (is_thread_header(line)) {
        reader->in_userspace = true;
        return NULL;
    }

    char *actions = strstr(line, "actions:");
    if (!actions) {
        return xstrdup("the flow has no \"actions:\"");
    }
    attrs.outcome = hash_bytes(actions, strcspn(actions, " "), 0);
    *actions = '\0';

    char *statistics = strstr(line, "packets:");
    if (statistics) {
        ovs_scan(statistics, "packets: %"SCNu64", bytes: %"SCNu64,
                 &attrs.n_packets, &attrs.n_bytes);
        *statistics = '\0';
    }

    char *port = extract_item(line, "in_port(");
    if (!port) {
        return xstrdup("the flow has no \"in_port(...)\"");
    }
    if (!strncmp(line, "ufid:", 5)) {
        line += strcspn(line, ",");
    }

    struct match match;
    char *nsh = extract_item(line, "nsh(");
    char *error = parse_match(line, &match);
    if (!error && nsh) {
        error = match.flow.dl_type == htons(ETH_TYPE_NSH)
                ? match_nsh(nsh, &match)
                : xstrdup("\"nsh(...)\" with another Ethertype");
    }
    if (!error) {
        error = rule_file_add(reader->file, port, &match, &attrs);
        reader->file->n_held[holder]++;
    }
    free(port);
    free(nsh);
    return error;
}
