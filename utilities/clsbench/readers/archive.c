/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/readers/archive.h"

#include <errno.h>
#include <fcntl.h>
#include <paths.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util.h"
#include "utilities/clsbench/readers/input.h"

#define BLOCK 512

/* Of a GNU long name, or of the pax records that may hold one. */
#define MAX_EXTENSION_BYTES 65536

/* Of the zeros that end an archive. */
#define MAX_PADDING_BYTES (1 << 20)

#define DAMAGED "the archive is cut short or damaged"

/* The shell's status for a program that is not there. */
#define NOT_FOUND 127

struct tar_header {
    char name[100];
    char mode_and_owner[24];
    char size[12];
    char time_and_checksum[20];
    char type;
    char link[100];
    char magic[8];
    char owner_and_device[80];
    char prefix[155];           /* Of 'name', but not in GNU's format. */
    char padding[12];
};
BUILD_ASSERT_DECL(sizeof(struct tar_header) == BLOCK);

/* What remains of one member of an archive. */
struct member {
    FILE *archive;
    uint64_t n_left;
};

static ssize_t
member_read(void *member_, char *buffer, size_t size)
{
    struct member *member = member_;
    FILE *archive = member->archive;
    size_t n = (ferror(archive) || feof(archive) ? 0
                : fread(buffer, 1, MIN(size, member->n_left), archive));

    member->n_left -= n;
    return n;
}

/* Returns false if the archive ends first. */
static bool
member_skip(struct member *member)
{
    char buffer[64 * BLOCK];

    while (member->n_left) {
        if (!member_read(member, buffer, sizeof buffer)) {
            return false;
        }
    }
    return true;
}

/* Octal, or binary after a first byte with the high bit set. */
static uint64_t
member_size(const struct tar_header *header)
{
    bool is_binary = header->size[0] & 0x80;
    uint64_t size = 0;

    for (size_t i = is_binary; i < sizeof header->size; i++) {
        uint8_t c = header->size[i];

        if (is_binary) {
            size = MIN(size, ARCHIVE_MAX_BYTES) << 8 | c;
        } else if (c >= '0' && c <= '7') {
            size = 8 * size + (c - '0');
        }
    }
    return size;
}

/* Returns the path that 'member', of 'type' L or x, gives to the next one, or
 * NULL.  The caller must free it. */
static char *
read_long_path(struct member *member, char type)
{
    char *text = xzalloc(MAX_EXTENSION_BYTES + 1);
    const char *record;
    char *path;

    member_read(member, text, MAX_EXTENSION_BYTES);
    record = strstr(text, " path=");
    if (type == 'L') {
        path = xstrdup(text);
    } else if (record) {
        record += strlen(" path=");
        path = xmemdup0(record, strcspn(record, "\n"));
    } else {
        path = NULL;
    }
    free(text);
    return path;
}

static char *
short_path(const struct tar_header *h)
{
    int n_prefix = h->magic[5] ? 0 : strnlen(h->prefix, sizeof h->prefix);

    return xasprintf("%.*s%s%.*s", n_prefix, h->prefix, n_prefix ? "/" : "",
                     (int) sizeof h->name, h->name);
}

static char *
take_file(struct archive_reader *reader, struct member *member, char *path)
{
    FILE *stream;

    if (!strstr(path, reader->folder)) {
        return NULL;
    }
    for (char *p = path; *p; p++) {
        *p = (uint8_t) *p < ' ' ? '?' : *p;
    }
    if (member->n_left > ARCHIVE_MAX_FILE_BYTES) {
        return xasprintf("%.200s is larger than the limit of %"PRIu64" GiB",
                         path, ARCHIVE_MAX_FILE_BYTES >> 30);
    }

    stream = fopencookie(member, "r", (cookie_io_functions_t) {
                                          .read = member_read });
    if (!stream) {
        out_of_memory();
    }
    reader->take(stream, path, reader->aux);
    fclose(stream);
    return NULL;
}

/* Reads an archive that is not compressed.  It is no error if 'stream' turns
 * out to be no archive.  An error does not name the archive. */
char *
archive_read_stream(struct archive_reader *reader, FILE *stream)
{
    char *error = NULL, *long_path = NULL;
    bool is_whole = false;
    struct tar_header header;
    uint64_t n_bytes = 0;

    while (!error && fread(&header, sizeof header, 1, stream)) {
        if (strncmp(header.magic, "ustar", 5) != 0) {
            is_whole = is_all_zeros(&header, sizeof header);
            break;
        }
        reader->is_archive = true;

        uint64_t size = member_size(&header);
        struct member member = { stream, size };
        char *path = long_path ? long_path : short_path(&header);

        long_path = NULL;
        n_bytes += BLOCK + ROUND_UP(size, BLOCK);
        if (n_bytes > ARCHIVE_MAX_BYTES) {
            error = xasprintf("holds more than the limit of %"PRIu64" GiB",
                              ARCHIVE_MAX_BYTES >> 30);
        } else if (header.type == 'L' || header.type == 'x') {
            long_path = read_long_path(&member, header.type);
        } else if (header.type == '0' || !header.type) {
            error = take_file(reader, &member, path);
        }
        free(path);

        member.n_left += PAD_SIZE(size, BLOCK);
        if (!error && !member_skip(&member)) {
            break;
        }
    }
    free(long_path);
    return (error || is_whole || !reader->is_archive ? error
            : xstrdup(DAMAGED));
}

/* Reads what 'program' makes of the file 'fd'. */
static char *
read_decompressed(struct archive_reader *reader, const char *program, int fd)
{
    int ends[2], status = 0;
    FILE *stream;
    char *error;
    pid_t pid;

    if (pipe(ends) || (pid = fork()) < 0) {
        return xasprintf("cannot run %s (%s)", program, ovs_strerror(errno));
    } else if (!pid) {
        int null_fd = open(_PATH_DEVNULL, O_WRONLY);

        dup2(fd, STDIN_FILENO);
        dup2(ends[1], STDOUT_FILENO);
        if (null_fd >= 0) {
            dup2(null_fd, STDERR_FILENO);
        }
        close(ends[0]);
        execlp(program, program, (char *) NULL);
        _exit(NOT_FOUND);
    }

    close(ends[1]);
    stream = fdopen(ends[0], "rb");
    if (!stream) {
        out_of_memory();
    }
    error = archive_read_stream(reader, stream);

    /* The program tests its checksum at the very end. */
    member_skip(&(struct member) { stream, error ? 0 : MAX_PADDING_BYTES });
    fclose(stream);
    waitpid(pid, &status, 0);
    if (error || !WIFEXITED(status) || !WEXITSTATUS(status)) {
        return error;
    }
    return (WEXITSTATUS(status) == NOT_FOUND
            ? xasprintf("it takes %s to read this file", program)
            : reader->is_archive ? xstrdup(DAMAGED) : NULL);
}

/* Like archive_read_stream(), for a file that may be compressed.  Leaves alone
 * what is no regular file, since that might not be read a second time. */
char *
archive_read_file(struct archive_reader *reader, const char *path)
{
    const struct compression *compression;
    uint8_t head[INPUT_HEAD_BYTES];
    char *error = NULL;
    struct stat s;
    FILE *stream;

    if (stat(path, &s) || !S_ISREG(s.st_mode)) {
        return NULL;
    }
    stream = fopen(path, "rb");
    if (stream) {
        if (pread(fileno(stream), head, sizeof head, 0) == sizeof head) {
            compression = input_find_compression(head);
            error = (compression
                     ? read_decompressed(reader, compression->program,
                                         fileno(stream))
                     : archive_read_stream(reader, stream));
        }
        fclose(stream);
    }
    return error;
}
