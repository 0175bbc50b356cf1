#[test]
fn each_mistake_gives_one_readable_error() {
    trybuild::TestCases::new().compile_fail("tests/ui/*.rs");
}
