/* Small XML documents, as web services send them: elements and text, without attributes. */
#pragma once

#include "base/buf.h"
#include "base/memory.h"

typedef struct xml_node xml_node;

/* ST_CORRUPT unless it is one whole document without a DOCTYPE. Names lose their prefix. */
status xml_parse(span document, xml_node **root, error *err);

/* Frees a root, and with it everything that was lent from it. */
void xml_free(xml_node *root);
DEFINE_AUTO(xml_node, xml_free)

const char *xml_name(const xml_node *node);

/* The first child, or the next sibling, of that name; of any if it is NULL. Both pass on NULL. */
const xml_node *xml_child(const xml_node *node, const char *name);
const xml_node *xml_next(const xml_node *node, const char *name);

/* The text of the first child of that name, exactly as sent; NULL if there is no such child. */
const char *xml_get(const xml_node *node, const char *name);

/* Appends <name>text</name>, with the text escaped. */
void xml_append(buf *out, const char *name, const char *text);
