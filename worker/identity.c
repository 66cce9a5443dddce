#include "worker/identity.h"

#include <pwd.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "base/text.h"

static char *host_name(void)
{
    struct utsname system = {0};
    uname(&system);
    return text_repair(system.nodename);
}

char *identity_process(void)
{
    AUTO(char) host = host_name();
    return string_format("%s:%ld", host, (long)getpid());
}

char *identity_operator(void)
{
    AUTO(char) host = host_name();
    struct passwd entry;
    struct passwd *found = NULL;
    char strings[4096];
    if (getpwuid_r(getuid(), &entry, strings, sizeof strings, &found) != 0 || found == NULL) {
        return string_format("uid %lu@%s, command line", (unsigned long)getuid(), host);
    }
    return string_format("%s@%s, command line", found->pw_name, host);
}
