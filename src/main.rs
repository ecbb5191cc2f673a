fn main() -> std::process::ExitCode {
    errd::main()
}
