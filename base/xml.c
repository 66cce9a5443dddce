#include "base/xml.h"

#include <expat.h>
#include <limits.h>
#include <string.h>

enum {
    DEPTH_MAX = 32,
    ELEMENTS_MAX = 200000,
};

struct xml_node {
    buf text;
    xml_node *parent;
    xml_node *first_child;
    xml_node *last_child;
    xml_node *next;
    char name[];
};

typedef struct {
    XML_Parser parser;
    xml_node *root;
    xml_node *open;
    unsigned depth;
    unsigned elements;
    const char *refusal; /* why the parser was stopped */
} builder;

static void refuse(builder *tree, const char *why)
{
    tree->refusal = why;
    XML_StopParser(tree->parser, XML_FALSE);
}

static void on_start(void *self, const char *full_name, const char **attributes)
{
    (void)attributes;
    builder *tree = self;
    const char *separator = strrchr(full_name, ':');
    const char *name = separator != NULL ? separator + 1 : full_name;

    xml_node *node = memory_new(1, sizeof *node + strlen(name) + 1);
    memcpy(node->name, name, strlen(name) + 1);
    node->parent = tree->open;
    if (node->parent == NULL) {
        tree->root = node;
    } else {
        xml_node *before = node->parent->last_child;
        *(before != NULL ? &before->next : &node->parent->first_child) = node;
        node->parent->last_child = node;
    }
    tree->open = node;
    if (++tree->depth > DEPTH_MAX) {
        refuse(tree, "nested deeper than the limit of 32");
    } else if (++tree->elements > ELEMENTS_MAX) {
        refuse(tree, "more than the limit of 200,000 elements");
    }
}

static void on_end(void *self, const char *name)
{
    (void)name;
    builder *tree = self;
    tree->open = tree->open->parent;
    tree->depth--;
}

static void on_text(void *self, const char *text, int size)
{
    builder *tree = self;
    buf_append(&tree->open->text, span_of(text, (size_t)size));
}

/* Entities are declared there, and no service needs them. */
static void on_doctype(void *self, const char *name, const char *system_id, const char *public_id,
                       int has_subset)
{
    (void)name;
    (void)system_id;
    (void)public_id;
    (void)has_subset;
    refuse(self, "it has a DOCTYPE");
}

status xml_parse(span document, xml_node **root, error *err)
{
    /* S3 keeps a slow reply alive with white space, even before the XML declaration. */
    while (document.size > 0 && strchr(" \t\r\n", document.data[0]) != NULL) {
        span_take(&document, 1);
    }
    /* With namespaces, Expat would copy a long URI once for each attribute that uses it. */
    builder tree = {.parser = XML_ParserCreate(NULL)};
    if (tree.parser == NULL || document.size > INT_MAX) {
        abort();
    }
    XML_SetUserData(tree.parser, &tree);
    XML_SetElementHandler(tree.parser, on_start, on_end);
    XML_SetCharacterDataHandler(tree.parser, on_text);
    XML_SetStartDoctypeDeclHandler(tree.parser, on_doctype);

    const enum XML_Status parsed =
        XML_Parse(tree.parser, (const char *)document.data, (int)document.size, XML_TRUE);
    const enum XML_Error problem = XML_GetErrorCode(tree.parser);
    XML_ParserFree(tree.parser);

    AUTO(xml_node) built = tree.root;
    if (parsed != XML_STATUS_OK) {
        return FAIL(err, ST_CORRUPT, "malformed XML (%s)",
                    tree.refusal != NULL ? tree.refusal : XML_ErrorString(problem));
    }
    *root = TAKE(built);
    return ST_OK;
}

void xml_free(xml_node *root)
{
    xml_node *node = root;
    while (node != NULL) {
        if (node->first_child != NULL) {
            node = TAKE(node->first_child);
            continue;
        }
        xml_node *following = node->next != NULL ? node->next : node->parent;
        buf_clear(&node->text);
        free(node);
        node = following;
    }
}

const char *xml_name(const xml_node *node)
{
    return node->name;
}

static const xml_node *first_named(const xml_node *node, const char *name)
{
    while (node != NULL && name != NULL && strcmp(node->name, name) != 0) {
        node = node->next;
    }
    return node;
}

const xml_node *xml_child(const xml_node *node, const char *name)
{
    return node != NULL ? first_named(node->first_child, name) : NULL;
}

const xml_node *xml_next(const xml_node *node, const char *name)
{
    return node != NULL ? first_named(node->next, name) : NULL;
}

const char *xml_get(const xml_node *node, const char *name)
{
    const xml_node *child = xml_child(node, name);
    return child != NULL ? buf_text(&child->text) : NULL;
}

void xml_append(buf *out, const char *name, const char *text)
{
    buf_format(out, "<%s>", name);
    for (; *text != '\0'; text++) {
        if (strchr("<>&\r", *text) != NULL) {
            buf_format(out, "&#%d;", *text);
        } else {
            buf_append_byte(out, (uint8_t)*text);
        }
    }
    buf_format(out, "</%s>", name);
}
