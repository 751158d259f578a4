// Copies a word from standard input to a file, and from there to standard output.
#include <filesystem>
#include <fstream>
#include <iostream>

int main()
{
    std::string word;
    std::cin >> word;
    std::filesystem::create_directories("made/here");
    std::ofstream("made/here/word") << word << '\n';
    std::filesystem::copy("made", "copied", std::filesystem::copy_options::recursive);
    std::cout << std::ifstream("copied/here/word").rdbuf() << std::filesystem::remove_all("made");
}
