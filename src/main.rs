fn main() -> std::process::ExitCode {
    ipe_operator::main()
}
