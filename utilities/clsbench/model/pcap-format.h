/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_MODEL_PCAP_FORMAT_H
#define CLSBENCH_MODEL_PCAP_FORMAT_H 1

/* The pcap file format, for writing.
 *
 * lib/pcap-file.h does not serve here.  It stamps packets with the time of
 * day, so that a seed would not give the same file twice, and it ignores write
 * errors. */

#include <stdint.h>

#define PCAP_MAGIC_USEC 0xa1b2c3d4
#define PCAP_MAGIC_NSEC 0xa1b23c4d
#define PCAP_MAX_PACKET 262144

#define PCAP_LINK_ETHERNET 1

struct capture_header {
    uint32_t magic;
    uint16_t major, minor;
    uint32_t unused[2];
    uint32_t snap_len;
    uint32_t link_type;
};

struct capture_record {
    uint32_t seconds, fraction;
    uint32_t captured_len, wire_len;
};

#endif /* clsbench/model/pcap-format.h */
