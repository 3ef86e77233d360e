/* Functions as the supervisor knows them: by module and offset, which no address layout changes. */
#include "preload/ipc/client.h"

#include "preload/base/table.h"
#include "preload/ipc/session.h"

#include <link.h>

typedef struct Segment {
    uintptr_t start;
    uintptr_t end;
    uintptr_t bias;
    const char *module;
    Key key;
} Segment;

static Segment latest;
static Table(char) declared;

static int find_segment(struct dl_phdr_info *module, size_t size, void *wanted)
{
    (void)size;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *header = &module->dlpi_phdr[i];
        const uintptr_t start = module->dlpi_addr + header->p_vaddr;
        if (header->p_type != PT_LOAD || *(const uintptr_t *)wanted - start >= header->p_memsz)
            continue;
        const char *path = module->dlpi_name[0] != '\0' ? module->dlpi_name : session.run.path;
        latest = (Segment){start, start + header->p_memsz, module->dlpi_addr, path, key_of(path)};
        return 1;
    }
    return 0;
}

Key code_key(Code code)
{
    uintptr_t address = (uintptr_t)code;
    if (address == 0)
        return 0;
    if ((address < latest.start || address >= latest.end) && dl_iterate_phdr(find_segment, &address) == 0)
        latest = (Segment){.module = ""};
    return key_mix(latest.key, address - latest.bias);
}

Key code_declare(Code code)
{
    /* The module of the last lookup may have been unloaded since. */
    if (code != NULL && latest.module != session.run.path)
        latest = (Segment){0};
    const Key key = code_key(code);
    if (key == 0 || table_find(&declared, key) != NULL)
        return key;
    table_get(&declared, key, &session.arena);
    client_post(
        (Message){.kind = MESSAGE_FUNCTION, .function = {key, (uintptr_t)code - latest.bias, latest.module}});
    return key;
}

void code_forget_declarations(void)
{
    table_release(&declared);
}

Place code_locate(Code code)
{
    Message answer;
    client_ask((Message){.kind = MESSAGE_LOCATE, .code = code_declare(code)}, &answer);
    return answer.kind == MESSAGE_PLACE ? answer.place : (Place){"", "", 0};
}
