prepare() {
    inputs text letter.txt $((SIZE * 100))
}

work() {
    # Keys on a curve, since the time to find RSA primes is a matter of luck.
    for ((round = 0; round < SIZE; round++)); do
        openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-384 -out key.pem
        openssl req -new -x509 -key key.pem -subj "/CN=$MARKER" -days 1 -out certificate.pem
        openssl verify -CAfile certificate.pem certificate.pem
        openssl pkey -in key.pem -pubout -out public.pem
        openssl dgst -sha384 -sign key.pem -out letter.sig letter.txt
        openssl dgst -sha384 -verify public.pem -signature letter.sig letter.txt
    done
    openssl x509 -in certificate.pem -noout -subject
    stat -c '%a %n' key.pem
}
