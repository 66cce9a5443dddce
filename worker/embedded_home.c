#include "worker/embedded_home.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <pwd.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define FOLDER_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

void embedded_home_clear(embedded_home *home)
{
    descriptor_clear(&home->fd);
    descriptor_clear(&home->private_fd);
}

char *embedded_path(int folder_fd, const char *name)
{
    return string_format("/proc/self/fd/%d/%s", folder_fd, name);
}

static status refuse_stranger(const char *what, uid_t owner, error *err)
{
    char room[4096];
    struct passwd entry;
    struct passwd *found = NULL;
    (void)getpwuid_r(owner, &entry, room, sizeof room, &found);
    AUTO(char) name = found != NULL ? string_copy(found->pw_name) : string_format("#%u", owner);

    error_set(err, "%s belongs to user %s", what, name);
    error_hint(err,
               "run keyturn as that user (sudo -u '%s'), or take the workspace over with "
               "chown -R while its server is stopped",
               name);
    return ST_REFUSED;
}

/* A copy may have been made with wider modes. */
static status make_private(int fd, const char *name, error *err)
{
    struct stat info;
    if (fstat(fd, &info) != 0 || ((info.st_mode & 0777) != 0700 && fchmod(fd, 0700) != 0) ||
        fstat(fd, &info) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot make %s private", name);
    }
    if ((info.st_mode & 0077) != 0) {
        return FAIL_HINT(err, ST_REFUSED, "move the workspace, or set database to a libpq URI",
                         "this filesystem cannot keep other users out of %s", name);
    }
    return ST_OK;
}

static status open_private_folder(int workspace_fd, embedded_home *home, error *err)
{
    /* O_PATH needs no permission, so the owner can be named even where it keeps us out. */
    SCOPED(descriptor) place = openat(workspace_fd, EMBEDDED_FOLDER, FOLDER_FLAGS | O_PATH);
    if (place < 0 && errno == ENOENT) {
        return ST_OK;
    }
    struct stat info;
    if (place < 0 || fstat(place, &info) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot open " EMBEDDED_FOLDER);
    }
    if (info.st_uid != geteuid()) {
        return refuse_stranger(EMBEDDED_FOLDER, info.st_uid, err);
    }
    home->private_fd = openat(place, ".", FOLDER_FLAGS);
    if (home->private_fd < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot open " EMBEDDED_FOLDER);
    }
    return make_private(home->private_fd, EMBEDDED_FOLDER, err);
}

status embedded_home_open(int workspace_fd, embedded_home *home, error *err)
{
    embedded_home_clear(home);
    PASS(open_private_folder(workspace_fd, home, err));
    if (home->private_fd < 0) {
        return ST_OK;
    }
    home->fd = openat(home->private_fd, EMBEDDED_HOME, FOLDER_FLAGS | O_NOFOLLOW);
    if (home->fd < 0 && errno != ENOENT) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot open " EMBEDDED_FOLDER "/" EMBEDDED_HOME);
    }
    return ST_OK;
}

/* A database that root made there would lock the owner out. The config says who that is. */
static status check_workspace_owner(int workspace_fd, error *err)
{
    struct stat folder;
    struct stat config;
    if (geteuid() != 0 || fstat(workspace_fd, &folder) != 0 || folder.st_uid == 0 ||
        (fstatat(workspace_fd, "keyturn.ini", &config, 0) == 0 && config.st_uid == 0)) {
        return ST_OK;
    }
    return refuse_stranger("the workspace", folder.st_uid, err);
}

static status make_folder(int parent_fd, const char *name, error *err)
{
    if (mkdirat(parent_fd, name, 0700) != 0 && errno != EEXIST) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot create the folder %s", name);
    }
    SCOPED(descriptor) parent = openat(parent_fd, ".", FOLDER_FLAGS);
    if (parent < 0 || fsync(parent) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot sync the new folder %s", name);
    }
    return ST_OK;
}

status embedded_home_make(int workspace_fd, embedded_home *home, error *err)
{
    PASS(embedded_home_open(workspace_fd, home, err));
    if (home->private_fd < 0) {
        PASS(check_workspace_owner(workspace_fd, err));
        PASS(make_folder(workspace_fd, EMBEDDED_FOLDER, err));
        PASS(embedded_home_open(workspace_fd, home, err));
    }
    if (home->private_fd >= 0 && home->fd < 0) {
        PASS(make_folder(home->private_fd, EMBEDDED_HOME, err));
        PASS(embedded_home_open(workspace_fd, home, err));
    }
    if (home->fd < 0) {
        return FAIL_HINT(err, ST_FAILED, "if it is on another disk, mount that",
                         EMBEDDED_FOLDER " is a link that leads nowhere");
    }
    return ST_OK;
}

status embedded_home_lock(const embedded_home *home, int operation, bool *locked, error *err)
{
    *locked = flock(home->fd, operation | LOCK_NB) == 0;
    if (!*locked && errno != EWOULDBLOCK) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot lock " EMBEDDED_FOLDER "/" EMBEDDED_HOME);
    }
    return ST_OK;
}

typedef int (*tree_action)(const char *path, const process_user *user);

/* Acts on each folder after all that is in it, and follows no link. Failure is -1, with errno. */
static int walk_tree(const embedded_home *home, const char *name, tree_action act,
                     const process_user *user)
{
    AUTO(char) root = embedded_path(home->fd, name);
    FTS *tree = fts_open((char *const[]){root, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    if (tree == NULL) {
        return -1;
    }
    int number = 0;
    for (const FTSENT *entry = fts_read(tree); entry != NULL; entry = fts_read(tree)) {
        if (entry->fts_info != FTS_D && act(entry->fts_path, user) != 0 && errno != ENOENT) {
            number = errno;
            break;
        }
    }
    fts_close(tree);
    errno = number;
    return number == 0 ? 0 : -1;
}

static int give_entry(const char *path, const process_user *user)
{
    return lchown(path, user->uid, user->gid);
}

static int remove_entry(const char *path, const process_user *user)
{
    (void)user;
    return unlink(path) == 0 || (errno == EISDIR && rmdir(path) == 0) ? 0 : -1;
}

static bool belongs_to_other(const embedded_home *home, const char *name, uid_t uid)
{
    struct stat info;
    return fstatat(home->fd, name, &info, AT_SYMLINK_NOFOLLOW) == 0 && info.st_uid != uid;
}

status embedded_home_adopt(const embedded_home *home, const embedded_account *account, error *err)
{
    /* The top folders change last, so a walk that was cut short is made again. */
    const uid_t uid = account->user.uid;
    if ((belongs_to_other(home, ".", uid) || belongs_to_other(home, "data", uid)) &&
        walk_tree(home, ".", give_entry, &account->user) != 0) {
        error_set_errno(err, "cannot give the files in " EMBEDDED_FOLDER " to user %u", uid);
        error_hint(err, "take the whole workspace over with chown -R, or move it to a filesystem "
                        "that keeps owners");
        return ST_FAILED;
    }
    PASS(make_private(home->fd, EMBEDDED_HOME, err));

    SCOPED(descriptor) data = openat(home->fd, "data", FOLDER_FLAGS | O_NOFOLLOW);
    return data < 0 ? ST_OK : make_private(data, "data", err);
}

status embedded_home_remove(const embedded_home *home, const char *name, error *err)
{
    if (walk_tree(home, name, remove_entry, NULL) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot remove %s", name);
    }
    return ST_OK;
}
