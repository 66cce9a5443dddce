#include "base/aws/fault.h"

#include "base/text.h"

const char AWS_CHECK_KEYS[] = "check the AWS credentials in the environment or the profile";

const aws_fault *aws_fault_find(const aws_fault *table, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (text_equal(table[i].name, name)) {
            return &table[i];
        }
    }
    return NULL;
}
