/* XML documents. */
#include "base/xml.h"

#include <string.h>

#include "base/text.h"
#include "tests/fuzz/fuzz.h"

/* Text that came out of a document can be put into another. */
static void check_text(const char *text)
{
    SCOPED(buf) document = {0};
    AUTO(xml_node) root = NULL;
    buf_append_text(&document, "<r>");
    xml_append(&document, "v", text);
    buf_append_text(&document, "</r>");
    EXPECT_OK(xml_parse(buf_span(&document), &root, ERR));
    EXPECT(utf8_valid(span_of_text(text)) && text_equal(xml_get(root, "v"), text));
}

static void check(span input)
{
    AUTO(xml_node) root = NULL;
    if (!ACCEPTED_QUIETLY(xml_parse(input, &root, ERR), ST_CORRUPT)) {
        EXPECT(root == NULL);
        return;
    }
    for (const xml_node *node = xml_child(root, NULL); node != NULL; node = xml_next(node, NULL)) {
        EXPECT(strchr(xml_name(node), ':') == NULL);
        check_text(xml_get(root, xml_name(node)));
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds,
               " <?xml version='1.0'?><L xmlns='x' xmlns:p='y'><p:K>&amp;&#xd;</p:K><O/></L>",
               "<a><b><![CDATA[<" FUZZ_SECRET "]]>]]&gt;</b><c><d>1</d></c></a>",
               "<!DOCTYPE a [<!ENTITY e 'x'>]><a><b>&e;</b></a>");
}

FUZZ_TARGET(.check = check, .seed = seed)
