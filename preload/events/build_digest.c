#include "preload/events/build_digest.h"

#include <fcntl.h>
#include <link.h>
#include <stdbool.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <unistd.h>

#define OWN_PROGRAM "/proc/self/exe"

static const uint64_t first_digest = 0xcbf29ce484222325;

static uint64_t digest_bytes(uint64_t digest, const unsigned char *bytes, size_t length)
{
    for (size_t at = 0; at < length; at += sizeof digest) {
        uint64_t word = 0;
        if (length - at >= sizeof word)
            memcpy(&word, bytes + at, sizeof word);
        else
            memcpy(&word, bytes + at, length - at);
        digest = (digest ^ word) * 0x9E3779B97F4A7C15;
        digest ^= digest >> 32;
    }
    return digest;
}

typedef struct BuildSum {
    uint64_t sum;
    bool reads_files;
} BuildSum;

static uint64_t digest_file(const BuildSum *build, const char *path)
{
    struct stat status;
    if (!build->reads_files)
        return stat(path, &status) != 0
                   ? 0
                   : digest_bytes((uint64_t)status.st_size, (const unsigned char *)&status.st_mtim,
                                  sizeof status.st_mtim);
    const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return 0;
    uint64_t digest = first_digest;
    unsigned char block[8192];
    for (ssize_t length; (length = read(file, block, sizeof block)) > 0;)
        digest = digest_bytes(digest, block, (size_t)length);
    close(file);
    return digest;
}

static size_t padded(size_t size, size_t alignment)
{
    return (size + alignment - 1) / alignment * alignment;
}

/* 0 when the segment holds no build ID. */
static uint64_t digest_notes(const unsigned char *notes, size_t size, size_t alignment)
{
    for (size_t at = 0; at + sizeof(ElfW(Nhdr)) <= size;) {
        ElfW(Nhdr) note;
        memcpy(&note, notes + at, sizeof note);
        const size_t name = at + sizeof note;
        const size_t value = padded(name + note.n_namesz, alignment);
        if (value + note.n_descsz > size)
            break;
        if (note.n_type == NT_GNU_BUILD_ID && note.n_namesz == sizeof "GNU" &&
            memcmp(notes + name, "GNU", sizeof "GNU") == 0)
            return digest_bytes(first_digest, notes + value, note.n_descsz);
        at = padded(value + note.n_descsz, alignment);
    }
    return 0;
}

static int add_module(struct dl_phdr_info *module, size_t size, void *context)
{
    BuildSum *build = context;
    (void)size;
    uint64_t digest = 0;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &module->dlpi_phdr[i];
        const uintptr_t start = module->dlpi_addr + segment->p_vaddr;
        /* Neither this library nor the kernel's vDSO is part of what is tested. */
        if (segment->p_type == PT_LOAD && ((uintptr_t)&first_digest - start < segment->p_memsz ||
                                           getauxval(AT_SYSINFO_EHDR) - start < segment->p_memsz))
            return 0;
        if (segment->p_type == PT_NOTE && digest == 0)
            digest =
                digest_notes((const unsigned char *)start, segment->p_memsz, segment->p_align == 8 ? 8 : 4);
    }
    /* A sum, so that the order of loading does not matter. */
    build->sum += digest != 0
                      ? digest
                      : digest_file(build, module->dlpi_name[0] != '\0' ? module->dlpi_name : OWN_PROGRAM);
    return 0;
}

static bool is_another_file(const char *program)
{
    struct stat named;
    struct stat loaded;
    return stat(program, &named) == 0 && S_ISREG(named.st_mode) && stat(OWN_PROGRAM, &loaded) == 0 &&
           (named.st_dev != loaded.st_dev || named.st_ino != loaded.st_ino);
}

uint64_t build_digest(const char *program, bool reads_files)
{
    BuildSum build = {.reads_files = reads_files};
    build.sum = is_another_file(program) ? digest_file(&build, program) : 0;
    dl_iterate_phdr(add_module, &build);
    return build.sum;
}
