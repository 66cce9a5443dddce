#include "jobs/erasure/journal.h"
#include "worker/doctor/exam.h"

void examine_receipts(exam *run)
{
    error problem = {0};
    if (run->loaded->receipts == NULL) {
        error_set(
            &problem,
            "there is no place for receipts, so a restored database would revive shredded tenants");
        error_hint(&problem,
                   "set `receipts` to a folder or an s3:// prefix that all workers share");
        exam_warn(run, "receipts", "place", &problem);
        return;
    }
    if (!run->has_keys) {
        return;
    }
    size_t unknown = 0;
    const status result = journal_examine(run->loaded->space.book, &unknown, &problem);
    if (exam_judge(run, "receipts", "mark", result, &problem,
                   "is this installation's, or is still to be made") &&
        unknown > 0) {
        error_set(&problem,
                  "the key database lacks %zu record%s: it was restored, or they are forged",
                  unknown, text_plural(unknown));
        error_hint(&problem, "the next command that uses a key applies those that are genuine");
        exam_warn(run, "receipts", "records", &problem);
    }
}
