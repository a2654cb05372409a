/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/readers/input.h"

#include <errno.h>

#include "util.h"

#define DOS_END_OF_FILE 0x1a

/* Further warnings of a kind are only counted. */
#define MAX_WARNINGS 3

/* The formats start in ASCII, so null bytes tell the encoding even if there is
 * no byte-order mark. */
static void
detect_encoding(struct input *in)
{
    const uint8_t *head = in->head;

    in->big_endian = !head[0] || (head[0] == 0xfe && head[1] == 0xff);
    if (in->big_endian) {
        in->unit_size = !head[1] ? 4 : 2;
    } else if (!head[1] || (head[0] == 0xff && head[1] == 0xfe)) {
        in->unit_size = !head[2] && !head[3] ? 4 : 2;
    } else {
        in->unit_size = 1;
    }
}

/* Returns how a file that starts with 'head' is compressed, or NULL. */
const struct compression *
input_find_compression(const uint8_t head[INPUT_HEAD_BYTES])
{
    static const struct compression all[] = {
        { "\x1f\x8b", "gzip", "zcat" },
        { "BZh", "bzip2", "bzcat" },
        { "\xfd" "7zX", "xz", "xzcat" },
        { "\x28\xb5\x2f\xfd", "zstd", "zstdcat" },
    };

    for (size_t i = 0; i < ARRAY_SIZE(all); i++) {
        if (!memcmp(head, all[i].magic, strlen(all[i].magic))) {
            return &all[i];
        }
    }
    return NULL;
}

/* Starts to read 'stream', which stays the caller's. */
void
input_init(struct input *in, FILE *stream, const char *name)
{
    *in = (struct input) {
        .stream = stream,
        .name = name,
        .head = { 0xff, 0xff, 0xff, 0xff },
        .line = DS_EMPTY_INITIALIZER,
        .warnings = DS_EMPTY_INITIALIZER,
        .n_warnings = SIMAP_INITIALIZER(&in->n_warnings),
    };
    in->head_len = fread(in->head, 1, sizeof in->head, stream);
    detect_encoding(in);
}

void
input_destroy(struct input *in)
{
    ds_destroy(&in->line);
    ds_destroy(&in->warnings);
    simap_destroy(&in->n_warnings);
}

/* Reads up to 'n' bytes and returns how many there were. */
size_t
input_read(struct input *in, void *buffer, size_t n)
{
    size_t from_head = MIN(n, in->head_len - in->head_used);

    memcpy(buffer, &in->head[in->head_used], from_head);
    in->head_used += from_head;
    return from_head + fread((char *) buffer + from_head, 1, n - from_head,
                             in->stream);
}

/* Tells, right after a short read, whether it was due to an error. */
char *
input_check(const struct input *in)
{
    return !ferror(in->stream) ? NULL
           : xasprintf("%s: cannot read (%s)", in->name, ovs_strerror(errno));
}

static int
next_byte(struct input *in)
{
    return in->head_used < in->head_len ? in->head[in->head_used++]
                                        : getc(in->stream);
}

/* Returns the next code unit, EOF at the end, or 0 for part of a unit. */
static int64_t
next_unit(struct input *in)
{
    uint32_t unit = 0;

    for (size_t i = 0; i < in->unit_size; i++) {
        int byte = next_byte(in);

        if (byte == EOF) {
            return i ? 0 : EOF;
        }
        unit = in->big_endian ? unit << 8 | byte
                              : unit | (uint32_t) byte << 8 * i;
    }
    return unit;
}

/* Reads a line into 'in->line', in UTF-8 if it was in a wider encoding. */
static char *
read_line(struct input *in, bool *eof)
{
    ds_clear(&in->line);
    in->line_number++;
    for (;;) {
        int64_t unit = next_unit(in);
        bool after_cr = in->after_cr;

        in->after_cr = unit == '\r';
        if (unit == '\n' && after_cr) {
            continue;
        } else if (unit == EOF || unit == '\n' || unit == '\r') {
            *eof = unit == EOF;
            return NULL;
        } else if (!unit) {
            return xstrdup("not text (null or incomplete character)");
        } else if (in->line.length >= INPUT_MAX_LINE) {
            return xasprintf("line is longer than the limit of %d bytes",
                             INPUT_MAX_LINE);
        } else if (in->unit_size > 1) {
            ds_put_utf8(&in->line, MIN(unit, UINT16_MAX));
        } else {
            ds_put_char(&in->line, unit);
        }
    }
}

/* Returns the length of the blank that 'p' starts with, or 0. */
static size_t
blank_length(const char *p, uint8_t previous)
{
    static const char *const blanks[] = {
        "\t",
        "\xc2\xa0",             /* No-break space. */
        "\xe2\x80\x87",         /* Figure space. */
        "\xe2\x80\xaf",         /* Narrow no-break space. */
        "\xef\xbb\xbf",         /* Byte-order mark. */
    };

    for (size_t i = 0; i < ARRAY_SIZE(blanks); i++) {
        if (*p == *blanks[i] && !strncmp(p, blanks[i], strlen(blanks[i]))) {
            return strlen(blanks[i]);
        }
    }

    /* In UTF-8, Latin-1's no-break space only continues a character. */
    return *p == '\xa0' && previous < 0x80;
}

/* Makes a space of each other kind of blank. */
static void
unify_blanks(char *line)
{
    char *out = line;

    for (const char *in = line; *in; out++) {
        size_t length = blank_length(in, out > line ? *(out - 1) : 0);

        *out = length ? ' ' : *in;
        in += length ? length : 1;
    }
    *out = '\0';
}

/* Removes terminal colors, such as "ovs-ofctl --color" writes. */
static void
remove_colors(char *line)
{
    char *out = line;

    for (const char *in = line; *in; in++) {
        if (in[0] == '\033' && in[1] == '[') {
            const char *end = in + 2 + strspn(in + 2, "0123456789;");

            if (*end == 'm' || *end == 'K') {
                in = end;
                continue;
            }
        }
        *out++ = *in;
    }
    *out = '\0';
}

/* Returns the length of 'line' without its comment. */
static size_t
find_comment(const char *line)
{
    bool quoted = false;
    size_t i;

    for (i = 0; line[i] && line[i] != DOS_END_OF_FILE; i++) {
        if (line[i] == '#' && !quoted) {
            /* A root shell's prompt tells what follows it. */
            return strstr(&line[i], "dump-flows") ? strlen(line) : i;
        }
        quoted ^= line[i] == '"' && !(i && line[i - 1] == '\\');
    }
    return i;
}

/* Returns the part of 'line' that means something. */
static char *
trim_line(char *line)
{
    remove_colors(line);
    unify_blanks(line);

    size_t len = find_comment(line);
    line[len] = '\0';
    while (len && strchr(INPUT_BLANKS, line[len - 1])) {
        line[--len] = '\0';
    }

    /* Mail quotes with ">". */
    line += strspn(line, INPUT_BLANKS">");
    return *line == '#' ? &line[strlen(line)] : line;
}

/* Puts the place before 'cause', and frees it.  It may quote the input, so it
 * is kept short and free of control characters. */
static char *
locate_error(const struct input *in, char *cause)
{
    enum { MAX_CAUSE = 240 };

    for (char *p = cause; *p; p++) {
        *p = (uint8_t) *p < ' ' ? '?' : *p;
    }

    char *error = (!in->line_number ? xasprintf("%s: %s", in->name, cause)
                   : xasprintf("%s:%u: %.*s%s", in->name, in->line_number,
                               MAX_CAUSE, cause,
                               strlen(cause) > MAX_CAUSE ? "..." : ""));
    free(cause);
    return error;
}

/* Notes something about the current line.  'detail' may be null. */
void
input_warn(struct input *in, const char *kind, const char *detail)
{
    if (simap_increase(&in->n_warnings, kind, 1) <= MAX_WARNINGS) {
        char *warning = locate_error(
            in, xasprintf("warning: %s%s%.100s", kind, detail ? ": " : "",
                          detail ? detail : ""));

        ds_put_format(&in->warnings, "%s\n", warning);
        free(warning);
    }
}

/* Adds the counts of the warnings that were left out. */
void
input_finish_warnings(struct input *in)
{
    const struct simap_node **nodes = simap_sort(&in->n_warnings);

    for (size_t i = 0; i < simap_count(&in->n_warnings); i++) {
        if (nodes[i]->data > MAX_WARNINGS) {
            ds_put_format(&in->warnings, "%s: warning: %s, %u times in all\n",
                          in->name, nodes[i]->name, nodes[i]->data);
        }
    }
    free(nodes);
}

/* Passes each line that is not empty to 'cb', without its comment and outer
 * blanks, until the first error.  'cb' may modify the line. */
char *
input_for_each_line(struct input *in, input_line_cb *cb, void *aux)
{
    const struct compression *compression = input_find_compression(in->head);

    if (compression) {
        return xasprintf("%s: compressed with %s; pipe it through %s",
                         in->name, compression->name, compression->program);
    }

    for (bool eof = false; !eof;) {
        char *cause = read_line(in, &eof);

        if (!cause && ferror(in->stream)) {
            return input_check(in);
        } else if (!cause) {
            char *line = trim_line(ds_cstr(&in->line));

            cause = *line ? cb(line, aux) : NULL;
        }
        if (cause) {
            return locate_error(in, cause);
        }
    }
    return NULL;
}
