/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/compare.h"

/* Two translations of one packet may write a field in different ways, since a
 * "set" action writes all the bits that the mask happens to have.  So this
 * compares what the packet holds after each. */

#include "netlink.h"
#include "odp-util.h"

/* The packet as Netlink attributes, which "set" actions can write. */
struct packet {
    struct odputil_keybuf attrs;
    size_t size;
};

static uint8_t *
find_key(struct packet *packet, uint16_t type, size_t *size)
{
    const struct nlattr *attrs = (const struct nlattr *) &packet->attrs;
    size_t attrs_size = packet->size;

    while (attrs) {
        const struct nlattr *key = nl_attr_find__(attrs, attrs_size, type);

        if (key) {
            *size = nl_attr_get_size(key);
            return CONST_CAST(uint8_t *, (const uint8_t *) nl_attr_get(key));
        }
        key = nl_attr_find__(attrs, attrs_size, OVS_KEY_ATTR_ENCAP);
        attrs = key ? nl_attr_get(key) : NULL;
        attrs_size = key ? nl_attr_get_size(key) : 0;
    }
    return NULL;
}

/* Applies "set" action 'a' to 'packet'.  Returns false if it cannot. */
static bool
apply_set(const struct nlattr *a, struct packet *packet)
{
    bool is_masked = nl_attr_type(a) == OVS_ACTION_ATTR_SET_MASKED;
    const struct nlattr *new = nl_attr_get(a);
    const uint8_t *value = nl_attr_get(new);
    uint8_t *key;
    size_t size;

    key = find_key(packet, nl_attr_type(new), &size);
    if (!key || nl_attr_get_size(new) != size * (1 + is_masked)) {
        return false;
    }
    for (size_t i = 0; i < size; i++) {
        uint8_t mask = is_masked ? value[size + i] : UINT8_MAX;

        key[i] = (key[i] & ~mask) | (value[i] & mask);
    }
    return true;
}

static bool
is_set(const struct nlattr *a)
{
    return (nl_attr_type(a) == OVS_ACTION_ATTR_SET
            || nl_attr_type(a) == OVS_ACTION_ATTR_SET_MASKED);
}

static bool lists_agree(const struct packet *, int action_type,
                        const struct nlattr *a, size_t a_len,
                        const struct nlattr *b, size_t b_len);

/* 'parent' is the action that 'a' and 'b' are attributes of, or 0 if they are
 * actions themselves. */
static bool
attrs_agree(struct packet *packet, int parent, const struct nlattr *a,
            const struct nlattr *b)
{
    bool are_equal = a->nla_len == b->nla_len && !memcmp(a, b, a->nla_len);
    int type = nl_attr_type(a);

    if (!parent && is_set(a) && is_set(b)) {
        struct packet other = *packet;

        return (apply_set(a, packet) && apply_set(b, &other)
                ? !memcmp(&packet->attrs, &other.attrs, other.size)
                : are_equal);
    } else if (are_equal || type != nl_attr_type(b)) {
        return are_equal;
    } else if (parent == OVS_ACTION_ATTR_SAMPLE
               ? type != OVS_SAMPLE_ATTR_ACTIONS
               : parent ? type == OVS_CHECK_PKT_LEN_ATTR_PKT_LEN
               : (type != OVS_ACTION_ATTR_CLONE
                  && type != OVS_ACTION_ATTR_SAMPLE
                  && type != OVS_ACTION_ATTR_CHECK_PKT_LEN)) {
        return false;
    }
    return lists_agree(packet,
                       parent || type == OVS_ACTION_ATTR_CLONE ? 0 : type,
                       nl_attr_get(a), nl_attr_get_size(a),
                       nl_attr_get(b), nl_attr_get_size(b));
}

static bool
lists_agree(const struct packet *start, int parent,
            const struct nlattr *a, size_t a_len,
            const struct nlattr *b, size_t b_len)
{
    struct packet packet = *start;

    while (a_len && b_len) {
        if (!attrs_agree(&packet, parent, a, b)) {
            return false;
        }
        a_len -= nl_attr_len_pad(a, a_len);
        b_len -= nl_attr_len_pad(b, b_len);
        a = nl_attr_next(a);
        b = nl_attr_next(b);
    }
    return !a_len && !b_len;
}

/* Returns true if datapath actions 'a' and 'b' do the same to 'flow'. */
bool
odp_actions_agree(const struct flow *flow,
                  const struct nlattr *a, size_t a_len,
                  const struct nlattr *b, size_t b_len)
{
    struct packet packet;
    struct ofpbuf buf;

    if (a_len == b_len && (!a_len || !memcmp(a, b, a_len))) {
        return true;
    }
    ofpbuf_use_stack(&buf, &packet.attrs, sizeof packet.attrs);
    odp_flow_key_from_flow(&(struct odp_flow_key_parms) {
                               .flow = flow,
                               .support.max_vlan_headers
                                   = FLOW_MAX_VLAN_HEADERS,
                           }, &buf);
    packet.size = buf.size;
    return lists_agree(&packet, 0, a, a_len, b, b_len);
}
