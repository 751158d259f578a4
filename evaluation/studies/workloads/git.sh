export GIT_CONFIG_NOSYSTEM=1
export GIT_{AUTHOR,COMMITTER}_{NAME=Study,EMAIL=study@example.invalid,DATE='1000000000 +0000'}

prepare() {
    inputs tree project $((SIZE * 30))
}

work() {
    cd project
    git init --quiet --initial-branch=main
    git add .
    git commit --quiet --message "$MARKER"
    git mv folder0 moved
    echo "$MARKER" >>"moved/$MARKER-0.txt"
    git commit --quiet --all --message 'Move a folder'
    git gc --quiet
    git fsck --full --strict
    git status --short
    git log --format='%H %s'
}
