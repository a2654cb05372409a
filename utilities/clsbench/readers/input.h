/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_INPUT_H
#define CLSBENCH_READERS_INPUT_H 1

/* Reads a file or a pipe, as bytes or as lines of text.  This is the one place
 * that knows about encodings, line endings and comments.
 *
 * Here and in the parsers, a function that returns "char *" returns NULL on
 * success and otherwise a message that the caller must free(). */

#include <stdio.h>

#include "compiler.h"
#include "openvswitch/dynamic-string.h"
#include "simap.h"

#define INPUT_MAX_LINE (1024 * 1024)
#define INPUT_BLANKS " \t"
#define INPUT_HEAD_BYTES 4

struct input {
    FILE *stream;
    const char *name;

    uint8_t head[INPUT_HEAD_BYTES];     /* Padded with 0xff. */
    size_t head_len, head_used;

    size_t unit_size;           /* Bytes in a code unit. */
    bool big_endian;
    bool after_cr;
    unsigned int line_number;
    struct ds line;

    /* What was skipped, merged or changed. */
    struct ds warnings;         /* Lines that start with the place. */
    struct simap n_warnings;    /* By kind. */
};

struct compression {
    const char *magic, *name;
    const char *program;        /* From its standard input to its output. */
};

const struct compression *input_find_compression(
    const uint8_t head[INPUT_HEAD_BYTES]);

void input_init(struct input *, FILE *, const char *name);
void input_destroy(struct input *);

size_t input_read(struct input *, void *, size_t);
char *input_check(const struct input *) OVS_WARN_UNUSED_RESULT;

void input_warn(struct input *, const char *kind, const char *detail);
void input_finish_warnings(struct input *);

typedef char *input_line_cb(char *line, void *aux);
char *input_for_each_line(struct input *, input_line_cb *, void *aux)
    OVS_WARN_UNUSED_RESULT;

#endif /* clsbench/readers/input.h */
