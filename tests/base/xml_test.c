#include "base/xml.h"

#include "tests/support/check.h"

static status parse(const char *text, xml_node **root)
{
    return xml_parse(span_of_text(text), root, ERR);
}

static void finds_children_by_their_local_name(void)
{
    AUTO(xml_node) root = NULL;
    REQUIRE_OK(parse("\n  <?xml version='1.0'?><L xmlns='urn:x' xmlns:p='urn:y'>"
                     "<C><K>one</K></C><Other/><p:C><K> t&amp;w&#xe9; </K></p:C></L>",
                     &root));
    CHECK_TEXT(xml_name(root), "L");

    const xml_node *first = xml_child(root, "C");
    CHECK_TEXT(xml_get(first, "K"), "one");
    CHECK_TEXT(xml_name(xml_next(first, NULL)), "Other");
    CHECK_TEXT(xml_get(xml_next(first, "C"), "K"), " t&w\xc3\xa9 ");
    CHECK(xml_next(xml_next(first, "C"), "C") == NULL);

    CHECK_TEXT(xml_get(root, "Other"), "");
    CHECK_TEXT(xml_get(root, "K"), NULL);
    CHECK_TEXT(xml_get(xml_child(root, "Missing"), "K"), NULL);
}

static void refuses_what_is_not_one_whole_document(void)
{
    static const char *const BAD[] = {
        "",        "  ",          "<a><b>cut</b>", "<a/><a/>",
        "<a></b>", "Bad Gateway", "<a>\xff</a>",   "<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>",
    };
    for (size_t i = 0; i < COUNT_OF(BAD); i++) {
        AUTO(xml_node) root = NULL;
        CHECK_FAILS(parse(BAD[i], &root), ST_CORRUPT, "malformed XML");
        CHECK(root == NULL);
    }
}

static void refuses_deep_nesting(void)
{
    SCOPED(buf) text = {0};
    for (size_t i = 0; i < 2000; i++) {
        buf_append_text(&text, i < 1000 ? "<a>" : "</a>");
    }
    AUTO(xml_node) root = NULL;
    CHECK_FAILS(parse(buf_text(&text), &root), ST_CORRUPT, "malformed XML");
}

static void appended_text_stays_text(void)
{
    const char *odd = "</v><x>&amp; \"q\" \r\n]]>";
    SCOPED(buf) text = {0};
    buf_append_text(&text, "<r>");
    xml_append(&text, "v", odd);
    buf_append_text(&text, "</r>");

    AUTO(xml_node) root = NULL;
    REQUIRE_OK(parse(buf_text(&text), &root));
    CHECK_TEXT(xml_get(root, "v"), odd);
}

TESTS(TEST(finds_children_by_their_local_name), TEST(refuses_what_is_not_one_whole_document),
      TEST(refuses_deep_nesting), TEST(appended_text_stays_text))
